import { formatAddress } from "../inventory/address.js";
import { verifyEndpointOf } from "../inventory/asset.js";
import { MINUTE } from "../runtime/clock.js";
import { CertwheelError, Deferral, fixOf, messageOf } from "../runtime/errors.js";
import { anyOf } from "../runtime/waiting.js";
import { type Chain, checkChain, parseChain } from "../x509/chain.js";
import { type Csr, checkCsr, readCsr } from "../x509/csr.js";
import type { Attempt } from "./attempt.js";
import type { Assignment } from "./context.js";
import type { Device } from "./device.js";
import { demandOf } from "./issuing/budget.js";
import type { Issued, PlacedOrder } from "./issuing/issue.js";
import type { Selection } from "./issuing/issuers.js";
import { LeaseLost } from "./lease.js";
import type { Rollback } from "./outcome.js";
import { cannotRollBack } from "./plan.js";
import type { Progress, RecordedCertificate } from "./records.js";
import { servedNow, verifyRestored, verifyServed } from "./verify.js";

export function issuedIn(progress: Progress | undefined): Issued | undefined {
  return progress?.chain === undefined
    ? undefined
    : { chain: parseChain(progress.chain), authority: progress.certificate_authority };
}

/** The steps of one attempt on one device. Each stores what the next needs, and skips what is stored already. */
export class Steps {
  #cluster: string | undefined;

  constructor(
    private readonly attempt: Attempt,
    private readonly assignment: Assignment,
    private readonly device: Device,
  ) {}

  /**
   * Runs `work` as the device's only writer. Its signal ignores a request to stop, so that what has begun on a
   * device is finished or undone.
   */
  onDevice<T>(work: (signal: AbortSignal) => Promise<T>, waiting = this.attempt.signal): Promise<T> {
    const { context, terms } = this.attempt;
    const claims = [{ key: `device ${this.assignment.device}` }];
    const cluster = this.attempt.progress?.cluster ?? this.#cluster;
    if (cluster) claims.push({ key: `cluster ${cluster}` });
    return context.leases.hold(claims, { signal: waiting, waitMs: 30 * MINUTE }, (lost) =>
      work(anyOf([lost, terms.lost])),
    );
  }

  /** Returns the CAs to try, unless a chain has been issued already. */
  preflight(): Promise<Selection | undefined> {
    const { attempt, assignment } = this;
    const { signal } = attempt;
    return attempt.step("preflight", async () => {
      if (!assignment.canRollBack) attempt.warn(cannotRollBack(assignment.platform));
      const selection = attempt.progress?.chain ? undefined : await this.#select();
      const findings = await this.device.inspect(assignment.subject, signal);
      for (const { status, message } of findings) if (status === "warn") attempt.warn(message);
      const failed = findings.find(({ status }) => status === "fail");
      if (failed) throw new CertwheelError(failed.message, { fix: failed.fix });
      const busy = findings.find(({ status }) => status === "busy");
      if (busy) throw new Deferral(busy.message, { fix: busy.fix });
      this.#cluster = await this.device.cluster?.(signal);
      return selection;
    });
  }

  request(): Promise<Csr> {
    const { attempt } = this;
    return attempt.step("request", async () => {
      if (attempt.progress?.csr) return readCsr(attempt.progress.csr);
      const pem = await this.onDevice(async (signal) =>
        this.device.createRequest(await this.#staging({ cluster: this.#cluster }, signal)),
      );
      const csr = await readCsr(pem);
      checkCsr(csr, this.assignment.subject);
      await attempt.save({ csr: csr.pem });
      return csr;
    });
  }

  issue(csr: Csr, selection: Selection | undefined): Promise<Issued> {
    const { attempt } = this;
    const { context } = attempt;
    return attempt.step("issue", async () => {
      const issued = issuedIn(attempt.progress) ?? (await this.#order(csr, selection ?? (await this.#select())));
      try {
        checkChain(
          issued.chain,
          csr,
          await (await context.authority(issued.authority)).roots(issued.chain),
          context.clock.now(),
        );
      } catch (cause) {
        const fix = `${fixOf(cause) ?? ""} The chain is kept; \`certwheel rotate --fresh\` orders another.`.trim();
        throw new CertwheelError(messageOf(cause), { cause, fix });
      }
      return issued;
    });
  }

  install(chain: Chain, signal: AbortSignal): Promise<void> {
    const { attempt, assignment } = this;
    return attempt.step("install", async () => {
      await this.#noteInstalled((known) => [...new Set([...known, chain.fingerprint])].slice(-5));
      await this.device.install(await this.#staging({ asset: assignment.asset }, signal), chain);
      const served = (await servedNow(assignment, attempt.context, signal))?.chain.fingerprint;
      attempt.signal.throwIfAborted();
      // An earlier try may have left it down, or serving this chain. The way back is still to what it served before that.
      const previous = served && served !== chain.fingerprint ? served : attempt.progress?.previous;
      await attempt.save({ phase: "switching", previous });
    });
  }

  activate(signal: AbortSignal): Promise<void> {
    return this.attempt.step("activate", async () => this.device.activate(this.#current(signal)));
  }

  verify(issued: Issued, signal: AbortSignal): Promise<void> {
    return this.attempt.step("verify", () => verifyServed(this.assignment, issued, this.attempt.context, signal));
  }

  async confirm(signal: AbortSignal): Promise<void> {
    await this.device.confirm?.(this.#current(signal));
  }

  /** Never throws: how it went is in the result, and the failure that led here stays the one that is reported. */
  async rollBack(signal: AbortSignal): Promise<Rollback> {
    const { attempt, assignment, device } = this;
    const { context } = attempt;
    const rollBack = device.rollBack?.bind(device);
    if (!rollBack) return { status: "unsupported", message: cannotRollBack(assignment.platform) };
    // The device matters more than the record of it, so only another holder of the lease stops this.
    const note = (phase: "rolling_back" | "staging") =>
      attempt.save({ phase }).catch((error) => {
        if (error instanceof LeaseLost) throw error;
      });
    const address = formatAddress(verifyEndpointOf(assignment.asset));
    try {
      return await attempt.step("rollback", async (): Promise<Rollback> => {
        await note("rolling_back");
        signal.throwIfAborted();
        await rollBack(this.#current(signal));
        await note("staging");
        const previous = attempt.progress?.previous;
        if (!previous) {
          return { status: "unverified", message: `${address} served no earlier certificate to look for.` };
        }
        await verifyRestored(assignment, previous, context, signal).catch((cause) => {
          throw new CertwheelError(`The old pair is back, but ${address} does not serve it: ${messageOf(cause)}`);
        });
        return { status: "verified", message: `${address} serves the old certificate again.` };
      });
    } catch (error) {
      return { status: "failed", message: context.redact(messageOf(error)).slice(0, 2000) };
    }
  }

  record(chain: Chain): Promise<RecordedCertificate> {
    const { attempt } = this;
    return attempt.step("record", async () => {
      const progress = await attempt.save({});
      const certificate = {
        fingerprint: chain.fingerprint,
        serial: chain.serial,
        issuer: chain.issuer,
        not_before: chain.notBefore.toISOString(),
        not_after: chain.notAfter.toISOString(),
        names: progress.names,
        key_type: progress.key_type,
        certificate_authority: progress.certificate_authority,
        staging: progress.staging,
      };
      await this.#noteInstalled(() => [chain.fingerprint]);
      await attempt.context.inventory.record(attempt.name, certificate, attempt.assertHeld);
      return certificate;
    });
  }

  /** The rotation has succeeded by now, so trouble here is only a warning. */
  cleanUp(signal: AbortSignal): Promise<void> {
    const { attempt } = this;
    const warn = (error: unknown) => attempt.warn(`Cleaning up failed: ${messageOf(error)}`);
    return attempt.step("cleanup", async () => {
      await this.device.cleanUp(this.#current(signal)).catch(warn);
      await attempt.dropProgress().catch(warn);
    });
  }

  /**
   * Takes a staged pair that will never be used off the device, and forgets it. With `orLater`, one that cannot be
   * removed stays in the progress, for the next run to use.
   */
  async discard({ orLater = false } = {}): Promise<void> {
    const { attempt } = this;
    const { csr, chain, order } = attempt.progress ?? {};
    // Forgotten first, or a crash would leave a CSR to be signed for a key that is gone.
    if (csr && !chain && !order?.finalizing) await attempt.save({ csr: undefined, order: undefined });
    await attempt
      .step("cleanup", () => this.onDevice((signal) => this.device.discard(this.#current(signal)), attempt.terms.lost))
      .catch((error) => {
        attempt.warn(`An unused key could not be removed from the device: ${messageOf(error)}`);
        if (orLater) throw error;
      });
    await attempt.dropProgress();
  }

  #select(): Promise<Selection> {
    const { progress, terms, signal } = this.attempt;
    const { subject, authorities } = this.assignment;
    const order = progress?.order && { ...progress.order, authority: progress.certificate_authority };
    return terms.issuers.select(demandOf(terms.tracked, subject.names), authorities, order, signal);
  }

  async #order(csr: Csr, selection: Selection): Promise<Issued> {
    const { attempt } = this;
    const { context, terms, signal, warn } = attempt;
    const saveOrder = async ({ authority, ...order }: PlacedOrder) => {
      await attempt.save({ order, certificate_authority: authority });
    };
    const present = terms.tracked.certificate;
    const stored = present?.names.some((name) => csr.names.includes(name))
      ? await context.records.issued.get(present.fingerprint)
      : undefined;
    const replaces = stored && { chain: parseChain(stored.chain), authority: stored.certificate_authority };
    const issued = await terms.issuers.sign(selection, {
      csr,
      replaces,
      orderedFor: attempt.name,
      saveOrder,
      warn,
      signal,
    });
    // Stored before it is checked: a wrong `roots` setting is no reason to order again every night.
    await attempt.save({ chain: issued.chain.pem });
    return issued;
  }

  /** So that the device is still trusted once its management interface serves the new certificate. */
  async #noteInstalled(change: (known: readonly string[]) => string[]): Promise<void> {
    if (!this.assignment.managedOverTls) return;
    const installed = this.attempt.context.records.installed(this.assignment.device);
    await installed.update(this.attempt.name, (noted) => {
      this.attempt.assertHeld();
      return { fingerprints: change(noted?.fingerprints ?? []) };
    });
  }

  async #staging(changes: Parameters<Attempt["save"]>[0], signal: AbortSignal) {
    return this.attempt.staging(await this.attempt.save(changes), signal);
  }

  #current(signal: AbortSignal) {
    const { progress } = this.attempt;
    if (!progress) throw new Error("A step ran before the attempt had any progress.");
    return this.attempt.staging(progress, signal);
  }
}

export async function withSteps<T>(attempt: Attempt, assignment: Assignment, work: (steps: Steps) => Promise<T>) {
  const device = await assignment.open(attempt.terms.guard, attempt.audit.witness);
  try {
    return await work(new Steps(attempt, assignment, device));
  } finally {
    await device.close().catch((error) => attempt.warn(`Logging out failed: ${messageOf(error)}`));
  }
}
