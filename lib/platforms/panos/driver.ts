import type { Device, Driver, Staging, Target } from "../../rotation/device.js";
import type { Finding } from "../../rotation/finding.js";
import { CertwheelError } from "../../runtime/errors.js";
import { memoize } from "../../runtime/memo.js";
import type { Services } from "../../runtime/services.js";
import type { Chain } from "../../x509/chain.js";
import type { Subject } from "../../x509/subject.js";
import { ApplianceClient } from "../appliance/client.js";
import { Binding, notedPlan } from "./binding.js";
import { Certificates } from "./certificates.js";
import { awaitOwnCommits, commit, deferIfBusy } from "./commit.js";
import { readHa } from "./ha.js";
import { inspect } from "./inspect.js";
import { isPairName, prefixOf } from "./names.js";
import { Login, Session } from "./session.js";
import type { PanosSettings } from "./settings.js";
import { findScope, readSystem } from "./system.js";

export function createPanosDriver(services: Services): Driver<PanosSettings> {
  const logins = memoize(async (_: string) => new Login());
  return {
    open: (target) => new PanosDevice(target, services, logins),
    // The XML API has no logout, and each device closes its own connections.
    close: async () => {},
  };
}

interface Step {
  readonly session: Session;
  readonly certificates: Certificates;
  readonly binding: Binding;
  /** The staged pair's object. */
  readonly name: string;
}

class PanosDevice implements Device {
  readonly #client: ApplianceClient;
  readonly #prefix: string;

  constructor(
    private readonly target: Target<PanosSettings>,
    private readonly services: Services,
    private readonly logins: (key: string) => Promise<Login>,
  ) {
    this.#client = new ApplianceClient(target, services);
    this.#prefix = prefixOf(target.asset.system_name);
  }

  async inspect(subject: Subject, signal: AbortSignal): Promise<Finding[]> {
    const findings = await inspect(await this.#session(signal, false), this.target.asset, subject);
    return [...this.#client.findings(), ...findings];
  }

  async cluster(signal: AbortSignal): Promise<string | undefined> {
    return (await readHa(await this.#session(signal, false)))?.pair;
  }

  async createRequest(staging: Staging): Promise<string> {
    const { session, certificates, name } = await this.#begin(staging);
    await deferIfBusy(session);
    await certificates.generate(name, staging.subject);
    // A commit on the peer may replace this candidate config, and with it a key that the CA has signed for.
    if (await readHa(session)) await commit(session, staging);
    return certificates.requestOf(name);
  }

  async install(staging: Staging, chain: Chain): Promise<void> {
    const { session, certificates, name } = await this.#begin(staging);
    await deferIfBusy(session);
    await certificates.install(name, chain, (message) => staging.warn(message));
  }

  async activate(staging: Staging): Promise<void> {
    const { session, certificates, binding, name } = await this.#begin(staging);
    let plan = notedPlan(staging);
    if (!plan || (await binding.live()) !== name) {
      await deferIfBusy(session);
      if (!(await certificates.leafOf(name))) {
        throw new CertwheelError(
          `${session.address} no longer has the certificate ${name}; its candidate config may have been reverted.`,
        );
      }
      // An earlier try may be days old, so the plan is made anew from what is running.
      if (plan) await binding.undo(plan, name);
      plan = await binding.plan();
      await staging.remember({ plan: JSON.stringify(plan) });
    } else if (await binding.isStaged(plan, name)) return;
    await binding.apply(plan, name);
    await commit(session, staging);
    if ((await binding.live()) !== name) {
      throw new CertwheelError(`The commit on ${session.address} did not put ${name} into the running config.`, {
        fix: `Look for pending changes to the profile ${plan.profile} under another administrator's name.`,
      });
    }
  }

  async rollBack(staging: Staging): Promise<void> {
    const plan = notedPlan(staging);
    if (!plan) return;
    const { session, binding, name } = await this.#begin(staging);
    await binding.undo(plan, name);
    if (!(await binding.isCommitted(plan, name))) return;
    await commit(session, staging);
    if (await binding.isCommitted(plan, name)) {
      throw new CertwheelError(`The commit on ${session.address} left ${name} in the profile ${plan.profile}.`);
    }
  }

  async cleanUp(staging: Staging): Promise<void> {
    const step = await this.#begin(staging);
    const kept = [step.name, notedPlan(staging)?.previous];
    await this.#remove(
      step,
      staging,
      (name) => isPairName(name) && name.startsWith(this.#prefix) && !kept.includes(name),
    );
  }

  async discard(staging: Staging): Promise<void> {
    const step = await this.#begin(staging);
    await this.#remove(step, staging, (name) => name === step.name);
  }

  async close(): Promise<void> {
    this.#client.close();
  }

  /** Deletes pairs that are not live, then the CA objects that only they needed, and leaves no deletion pending. */
  async #remove({ session, certificates, binding }: Step, staging: Staging, isUnwanted: (name: string) => boolean) {
    const live = await binding.live();
    let names = (await certificates.names()).filter((name) => name !== live && isUnwanted(name));
    let mustCommit = staging.notes.deleted === "committed";
    const tried = new Set<string>();
    while (names.length > 0) {
      for (const name of names) {
        if (!mustCommit && (await certificates.isCommitted(name))) {
          await deferIfBusy(session);
          await staging.remember({ deleted: "committed" });
          mustCommit = true;
        }
        tried.add(name);
        if (!(await certificates.delete(name)))
          staging.warn(`${name} is still in use on ${session.address}, so it was kept.`);
      }
      names = (await certificates.idleIssuers()).filter((name) => !tried.has(name));
    }
    if (mustCommit) await commit(session, staging);
  }

  async #begin(staging: Staging): Promise<Step> {
    const { asset } = this.target;
    const session = await this.#session(staging.signal, true);
    await awaitOwnCommits(session);
    const scope = await findScope(session, await readSystem(session), asset.binding);
    const name = `${this.#prefix}${staging.id}`;
    return {
      session,
      name,
      certificates: new Certificates(session, scope),
      binding: new Binding(session, asset, scope),
    };
  }

  async #session(signal: AbortSignal, expected: boolean): Promise<Session> {
    const { target, services } = this;
    const login = await this.logins(`${this.#client.address} ${(await target.credential()).name}`);
    return new Session({ client: this.#client, login, target, services }, signal, expected);
  }
}
