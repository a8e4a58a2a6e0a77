import { createHash, type KeyObject } from "node:crypto";
import { sameNames } from "../../inventory/names.js";
import { type Device, type Driver, StagedKeyLost, type Staging, type Target } from "../../rotation/device.js";
import type { Finding } from "../../rotation/finding.js";
import { CertwheelError, InputError } from "../../runtime/errors.js";
import type { Services } from "../../runtime/services.js";
import { type Chain, parseChain } from "../../x509/chain.js";
import { readCsr } from "../../x509/csr.js";
import type { Subject } from "../../x509/subject.js";
import { ApplianceClient } from "../appliance/client.js";
import { HttpsService, type HttpsState, liveChain } from "./https-service.js";
import { inspect } from "./inspect.js";
import type { LighthouseSettings } from "./platform.js";
import { Session } from "./session.js";

export function createLighthouseDriver(services: Services): Driver<LighthouseSettings> {
  return { open: (target) => new LighthouseDevice(target, services), close: async () => {} };
}

/** The pending CSR has no name, so a staging knows its own by the public key. */
function idOf(key: KeyObject): string {
  return createHash("sha256")
    .update(key.export({ type: "spki", format: "der" }))
    .digest("hex");
}

class LighthouseDevice implements Device {
  readonly #client: ApplianceClient;
  readonly #session: Session;

  constructor(
    private readonly target: Target<LighthouseSettings>,
    private readonly services: Services,
  ) {
    this.#client = new ApplianceClient(target, services);
    this.#session = new Session(this.#client, target, services);
  }

  async inspect(subject: Subject, signal: AbortSignal): Promise<Finding[]> {
    return [...this.#client.findings(), ...(await inspect(this.#session, this.target.asset, subject, signal))];
  }

  createRequest(staging: Staging): Promise<string> {
    return this.#step(staging, async (service, state) => {
      const own = await ownRequest(service, state, staging);
      if (own) return own.pem;
      const generated = await service.generate(state, staging.subject, this.target.settings.subject);
      const pem = await service.pendingRequest(generated);
      if (!pem) throw new CertwheelError(`${this.#client.address} accepted the request for a CSR, but shows none.`);
      await staging.remember({ key: idOf((await readCsr(pem)).publicKey) });
      return pem;
    });
  }

  /** The import is the switch, so this only checks that it can work. */
  async install(staging: Staging, chain: Chain): Promise<void> {
    this.#validate(staging, chain);
    await this.#step(staging, async (service, state) => {
      if (liveChain(state)?.fingerprint === chain.fingerprint) return;
      if (!(await ownRequest(service, state, staging))) throw this.#keyLost();
    });
    await staging.remember({ chain: chain.pem });
  }

  async activate(staging: Staging): Promise<void> {
    if (!staging.notes.chain) throw new Error("No chain was installed before the switch.");
    const chain = parseChain(staging.notes.chain);
    await this.#step(staging, async (service, state) => {
      if (liveChain(state)?.fingerprint === chain.fingerprint) return;
      this.#validate(staging, chain);
      const own = await ownRequest(service, state, staging);
      if (!own) throw this.#keyLost();
      await service.import(own.details, chain.pem);
    });
  }

  /** The device keeps no earlier pair. A CSR that it still shows holds the live key, so that is left alone. */
  async cleanUp(): Promise<void> {}

  async discard(staging: Staging): Promise<void> {
    if (!staging.notes.key) return;
    await this.#step(staging, async (service, state) => {
      const live = liveChain(state);
      if (live && idOf(live.leaf.publicKey) === staging.notes.key) return;
      if (await ownRequest(service, state, staging)) await service.cancel(state);
    });
  }

  async close(): Promise<void> {
    await this.#session.logOut().finally(() => this.#client.close());
  }

  /** After a lost reply it reads again, so no change is repeated blindly. */
  #step<T>({ signal }: Staging, work: (service: HttpsService, state: HttpsState) => Promise<T>): Promise<T> {
    const service = new HttpsService(this.#session, signal);
    return this.#session.throughOutages(async () => work(service, await service.read()), signal);
  }

  #validate({ notes, subject }: Staging, chain: Chain): void {
    const refuse = (why: string) =>
      new CertwheelError(`The certificate ${why}, so it was not imported.`, { fix: this.#startAgain() });
    if (idOf(chain.leaf.publicKey) !== notes.key) throw refuse("does not match the staged key");
    if (!sameNames(chain.names, subject.names)) throw refuse(`is not for ${subject.names.join(", ")}`);
    if (chain.notAfter.getTime() <= this.services.clock.now()) throw refuse("has expired");
  }

  #keyLost(): StagedKeyLost {
    const message = `${this.#client.address} keeps one pending CSR, and this asset's was replaced or cancelled. Nothing was imported.`;
    return new StagedKeyLost(message, { fix: "Keep to one asset for each Lighthouse." });
  }

  #startAgain(): string {
    return `Start again with: certwheel rotate --fresh ${this.target.asset.system_name}`;
  }
}

/** The pending CSR, if it is the one that this staging made. */
async function ownRequest(service: HttpsService, state: HttpsState, { notes }: Staging) {
  const pem = notes.key && (await service.pendingRequest(state));
  if (!pem || !state.pending) return undefined;
  try {
    return idOf((await readCsr(pem)).publicKey) === notes.key ? { pem, details: state.pending.details } : undefined;
  } catch (error) {
    // Ours could be read when it was made, so one that a CA would refuse is someone else's.
    if (error instanceof InputError) return undefined;
    throw error;
  }
}
