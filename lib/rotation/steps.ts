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
import { checkNames, issue } from "./issue.js";
import { LeaseLost } from "./lease.js";
import type { Rollback } from "./outcome.js";
import { cannotRollBack } from "./plan.js";
import type { RecordedCertificate } from "./records.js";
import { servedNow, verifyRestored, verifyServed } from "./verify.js";

type Targets = ReadonlyMap<string, string>;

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

  preflight(): Promise<Targets> {
    const { attempt, assignment } = this;
    const { context, signal } = attempt;
    return attempt.step("preflight", async () => {
      if (!assignment.canRollBack) attempt.warn(cannotRollBack(assignment.platform));
      const authority = await context.authority(assignment.authority);
      const targets = attempt.progress?.chain
        ? new Map()
        : await checkNames(assignment.subject.names, authority, context, signal);
      const findings = await this.device.inspect(assignment.subject, signal);
      for (const { status, message } of findings) if (status === "warn") attempt.warn(message);
      const failed = findings.find(({ status }) => status === "fail");
      if (failed) throw new CertwheelError(failed.message, { fix: failed.fix });
      const busy = findings.find(({ status }) => status === "busy");
      if (busy) throw new Deferral(busy.message, { fix: busy.fix });
      this.#cluster = await this.device.cluster?.(signal);
      return targets;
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

  issue(csr: Csr, targets: Targets): Promise<Chain> {
    const { attempt } = this;
    const { context, signal, warn } = attempt;
    return attempt.step("issue", async () => {
      const authority = await context.authority(this.assignment.authority);
      const { chain: stored, order } = attempt.progress ?? {};
      const saveOrder = async (placed: typeof order) => void (await attempt.save({ order: placed }));
      const chain = stored
        ? parseChain(stored)
        : await issue({ csr, authority, targets, orderedFor: attempt.name, order, saveOrder, warn, signal }, context);
      // Stored before it is checked: a wrong `roots` setting is no reason to order again every night.
      if (!stored) await attempt.save({ chain: chain.pem });
      try {
        checkChain(chain, csr, await authority.roots(chain), context.clock.now());
      } catch (cause) {
        const fix = `${fixOf(cause) ?? ""} The chain is kept; \`certwheel rotate --fresh\` orders another.`.trim();
        throw new CertwheelError(messageOf(cause), { cause, fix });
      }
      return chain;
    });
  }

  install(chain: Chain, signal: AbortSignal): Promise<void> {
    const { attempt, assignment } = this;
    return attempt.step("install", async () => {
      await this.#noteInstalled((known) => [...new Set([...known, chain.fingerprint])].slice(-5));
      await this.device.install(await this.#staging({ asset: assignment.asset }, signal), chain);
      const served = (await servedNow(assignment, signal))?.chain.fingerprint;
      attempt.signal.throwIfAborted();
      await attempt.save({ phase: "switching", previous: served === chain.fingerprint ? undefined : served });
    });
  }

  activate(signal: AbortSignal): Promise<void> {
    return this.attempt.step("activate", async () => this.device.activate(this.#current(signal)));
  }

  verify(chain: Chain, signal: AbortSignal): Promise<void> {
    return this.attempt.step("verify", () => verifyServed(this.assignment, chain, this.attempt.context, signal));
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
      await attempt.context.inventory.record(attempt.name, certificate);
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

  /** Takes a staged pair that will never be used off the device, and forgets it. */
  async discard(): Promise<void> {
    const { attempt } = this;
    await attempt
      .step("cleanup", () => this.onDevice((signal) => this.device.discard(this.#current(signal)), attempt.terms.lost))
      .catch((error) => attempt.warn(`An unused key could not be removed from the device: ${messageOf(error)}`));
    await attempt.dropProgress();
  }

  /** So that the device is still trusted once its management interface serves the new certificate. */
  async #noteInstalled(change: (known: readonly string[]) => string[]): Promise<void> {
    if (!this.assignment.managedOverTls) return;
    const installed = this.attempt.context.records.installed(this.assignment.device);
    await installed.update(this.attempt.name, (noted) => ({ fingerprints: change(noted?.fingerprints ?? []) }));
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
  const device = await assignment.open(attempt.terms.guard);
  try {
    return await work(new Steps(attempt, assignment, device));
  } finally {
    await device.close().catch((error) => attempt.warn(`Logging out failed: ${messageOf(error)}`));
  }
}
