import { CertwheelError, Deferral } from "../runtime/errors.js";
import { anyOf } from "../runtime/waiting.js";
import { subjectFor } from "../x509/subject.js";
import { AttemptAudit } from "./audit/attempt.js";
import type { Brakes } from "./brakes.js";
import type { Assignment, Context } from "./context.js";
import type { Staging } from "./device.js";
import { failureOf } from "./failure.js";
import { newId } from "./ids.js";
import type { Issuers } from "./issuing/issuers.js";
import { LeaseLost } from "./lease.js";
import { assetClaim } from "./leases.js";
import { markInterrupted } from "./leftovers.js";
import type { LoginGuard } from "./login-guard.js";
import { mayBeDown, type Rollback, type Stage } from "./outcome.js";
import { isSwitched } from "./plan.js";
import type { AttemptRecord, Progress, RecordedCertificate, TrackedAsset } from "./records.js";
import type { Revision } from "./store.js";

/** An earlier attempt's switch could not be undone, so this one cannot start. */
export class StillSwitched extends CertwheelError {}

/** What the attempts of one run share. */
export interface RunParts {
  readonly run: string;
  readonly guard: LoginGuard;
  readonly issuers: Issuers;
  readonly brakes: Brakes;
}

export interface AttemptTerms extends RunParts {
  readonly reason: string;
  /** As it was when it was claimed. */
  readonly tracked: TrackedAsset;
  /** Its last attempt failed after the switch too. */
  readonly knownBroken: boolean;
  /** The operator has said to go ahead whatever holds it. */
  readonly override: boolean;
  /** Throws a `Deferral` if a pause or a maintenance window now forbids a switch. */
  checkHolds(): Promise<void>;
  /** Asks for an early end. Waits stop; a step on the device is finished or undone first. */
  readonly stop: AbortSignal;
  /** The asset's lease is gone. Nothing more may be written. */
  readonly lost: AbortSignal;
  onStage(stage: Stage): void;
}

/** One try at rotating an asset: its stage, its stored progress, and its entry in the history. */
export class Attempt {
  readonly id: string;
  /** Either reason to stop waiting. */
  readonly signal: AbortSignal;
  readonly audit: AttemptAudit;
  rollback: Rollback | undefined;
  /** Where a failure is reported: undoing it afterwards does not count. */
  #stage: Stage = "claim";
  #progress: { readonly value: Progress; readonly revision: Revision } | undefined;
  #entry: AttemptRecord;

  constructor(
    readonly assignment: Assignment,
    readonly context: Context,
    readonly terms: AttemptTerms,
  ) {
    const now = context.clock.now();
    this.id = newId(now);
    this.signal = anyOf([terms.stop, terms.lost]);
    this.#entry = {
      id: this.id,
      system_name: this.name,
      run: terms.run,
      reason: terms.reason,
      status: "running",
      started_at: new Date(now).toISOString(),
      stages: [],
      warnings: [],
      certificate_authority: assignment.authority,
    };
    this.audit = new AttemptAudit(context.trail, this.#entry, () => isSwitched(this.progress));
  }

  get name(): string {
    return this.assignment.asset.system_name;
  }

  get progress(): Progress | undefined {
    return this.#progress?.value;
  }

  /** Enters the history and takes over what an earlier attempt left. */
  async begin(): Promise<void> {
    const { records } = this.context;
    await markInterrupted(this.name, records);
    await records.running.update(this.name, () => {
      this.assertHeld();
      return { attempt: this.id };
    });
    await records.attempts(this.name).put(this.id, this.#entry, undefined);
    this.#progress = await this.context.records.progress.read(this.name);
    await this.audit.begin();
    // The new revision shuts out an earlier holder of the lease that is stalled rather than dead.
    if (this.#progress) await this.save({});
  }

  /** Throws unless the asset is still this attempt's. In a conditional write, call it after the read. */
  readonly assertHeld = (): void => {
    this.context.leases.review();
    this.terms.lost.throwIfAborted();
  };

  async step<T>(stage: Stage, work: () => Promise<T>): Promise<T> {
    const { clock } = this.context;
    const started = clock.now();
    if (stage !== "rollback" && stage !== "cleanup") this.#stage = stage;
    this.terms.onStage(stage);
    try {
      return await work();
    } finally {
      this.#entry.stages.push({ stage, ms: clock.now() - started });
    }
  }

  /** Stores progress, starting it if there is none. Throws if another process has written since. */
  async save(changes: Partial<Progress>): Promise<Progress> {
    this.assertHeld();
    const value = { ...(this.progress ?? this.#start()), ...changes };
    const revision = await this.context.records.progress.put(this.name, value, this.#progress?.revision);
    if (!revision) throw new LeaseLost(assetClaim(this.name).key);
    this.#progress = { value, revision };
    return value;
  }

  async dropProgress(): Promise<void> {
    if (!this.#progress) return;
    this.assertHeld();
    const deleted = await this.context.records.progress.delete(this.name, this.#progress.revision);
    if (!deleted) throw new LeaseLost(assetClaim(this.name).key);
    this.#progress = undefined;
  }

  /** The device's view of the progress. */
  staging(progress: Progress, signal: AbortSignal): Staging {
    const notes = () => this.progress?.notes ?? progress.notes;
    const { leases } = this.context;
    return {
      id: progress.staging,
      subject: subjectFor(progress.names, progress.key_type),
      get notes() {
        return notes();
      },
      remember: async (more) => {
        await this.save({ notes: { ...notes(), ...more } });
      },
      warn: this.warn,
      get signal() {
        leases.review();
        return signal;
      },
    };
  }

  readonly warn = (message: string): void => {
    const warning = this.context.redact(message).slice(0, 1000);
    if (!this.#entry.warnings.includes(warning)) this.#entry.warnings.push(warning);
  };

  succeeded({ fingerprint, not_after, certificate_authority }: RecordedCertificate): Promise<AttemptRecord> {
    return this.#finish({ status: "rotated", fingerprint, expires: not_after.slice(0, 19), certificate_authority });
  }

  failed(error: unknown): Promise<AttemptRecord> {
    return this.#finish({
      status: error instanceof Deferral && !mayBeDown(this) ? "deferred" : "failed",
      error: failureOf(error instanceof StillSwitched ? "rollback" : this.#stage, error, this.context.redact),
      rollback: this.rollback,
      certificate_authority: this.progress?.certificate_authority ?? this.assignment.authority,
    });
  }

  async #finish(result: Partial<AttemptRecord>): Promise<AttemptRecord> {
    const { clock, records } = this.context;
    const entry = { ...this.#entry, ...result, finished_at: new Date(clock.now()).toISOString() };
    const store = async () => {
      await records.attempts(this.name).update(this.id, () => {
        this.assertHeld();
        return entry;
      });
      // A note that stays is removed by the next run.
      await records.running
        .update(this.name, (noted) => (noted?.attempt === this.id ? undefined : noted))
        .catch(() => {});
    };
    await store().catch((error) => {
      if (!(error instanceof LeaseLost))
        this.warn(`The history could not be written: ${failureOf("record", error).message}`);
    });
    await this.audit.end(entry);
    return entry;
  }

  #start(): Progress {
    const { asset, platform, device, authority, subject } = this.assignment;
    return {
      staging: newId(this.context.clock.now()),
      asset,
      platform,
      device,
      certificate_authority: authority,
      names: [...subject.names],
      key_type: subject.keyType,
      phase: "staging",
      notes: {},
    };
  }
}
