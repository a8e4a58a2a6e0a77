import { CertwheelError, Deferral, messageOf } from "../runtime/errors.js";
import { mapConcurrently } from "../runtime/semaphore.js";
import { Attempt } from "./attempt.js";
import { sweep } from "./challenge-values.js";
import type { Context } from "./context.js";
import { judge, urgencyOf } from "./due.js";
import { failureOf } from "./failure.js";
import { LoginGuard } from "./login-guard.js";
import type { Outcome, Stage } from "./outcome.js";
import { type AttemptRecord, inventoryFields, type TrackedAsset, withCertificate } from "./records.js";
import { carryOut } from "./rotation.js";

export type RunEvent =
  | { readonly type: "start"; readonly total: number }
  | { readonly type: "stage"; readonly system_name: string; readonly stage: Stage }
  | { readonly type: "outcome"; readonly outcome: Outcome }
  | { readonly type: "warning"; readonly message: string };

export interface BatchOptions {
  readonly run: string;
  /** Rotate even those that are not due. */
  readonly force: boolean;
  /** Give up what earlier attempts left, even a chain that was issued. */
  readonly fresh?: boolean | undefined;
  /** Starts no more assets, and finishes or undoes the steps in hand. */
  readonly signal: AbortSignal;
  onEvent(event: RunEvent): void | Promise<void>;
}

/** Rotates many assets at once. It has an outcome for each, whatever becomes of the others. */
export async function rotateBatch(names: readonly string[], context: Context, options: BatchOptions) {
  await options.onEvent({ type: "start", total: names.length });
  const guard = new LoginGuard({ ...context, run: options.run });
  const outcomes = await mapConcurrently(names, context.concurrency, async (name) => {
    const outcome = await rotateAsset(name, context, options, guard);
    await options.onEvent({ type: "outcome", outcome });
    return outcome;
  });
  const warn = (message: string) => tell(options, { type: "warning", message: context.redact(message) });
  await sweep(context, warn);
  return outcomes;
}

async function rotateAsset(name: string, context: Context, options: BatchOptions, guard: LoginGuard): Promise<Outcome> {
  const { clock, inventory, records, leases } = context;
  const { signal: stop, run, force, fresh = false } = options;
  if (stop.aborted) return { system_name: name, status: "deferred", reason: `Not started: ${messageOf(stop.reason)}` };

  let stage: Stage = "claim";
  let asset: TrackedAsset | undefined;
  const known = () => ({ system_name: name, ...urgencyOf(asset, clock.now()) });
  try {
    return await leases.hold([{ key: `asset ${name}` }], { signal: stop, waitMs: 0 }, async (lost) => {
      // Read under the lease: another process may have rotated it since the plan was made.
      asset = await inventory.get(name);
      if (!asset)
        throw new CertwheelError("It is no longer in the inventory.", { fix: "Add it again, or do nothing." });
      const progress = await records.progress.get(name);
      stage = "route";
      const assignment = context.assign(inventoryFields(asset));
      const verdict = judge(asset, assignment.subject, progress, clock.now());
      if (!verdict.due && !force) return { ...known(), status: "skipped", reason: verdict.reason };

      const reason = force ? "requested" : verdict.reason;
      const onStage = (entered: Stage) => tell(options, { type: "stage", system_name: name, stage: entered });
      const attempt = new Attempt(assignment, context, { run, reason, guard, stop, lost, onStage });
      try {
        await attempt.begin();
        const certificate = await carryOut(attempt, { recorded: asset.certificate, fresh });
        asset = withCertificate(asset, certificate);
        return { ...known(), ...outcomeOf(await attempt.succeeded(certificate)) };
      } catch (error) {
        return { ...known(), ...outcomeOf(await attempt.failed(error)) };
      }
    });
  } catch (error) {
    const failure = failureOf(stage, error, context.redact);
    return error instanceof Deferral
      ? { ...known(), status: "deferred", reason: failure.message }
      : { ...known(), status: "failed", error: failure };
  }
}

function outcomeOf(entry: AttemptRecord): Omit<Outcome, "system_name"> {
  const { id, status, error, rollback, fingerprint, certificate_authority, warnings } = entry;
  const details = {
    rollback,
    fingerprint,
    certificate_authority,
    attempt: id,
    ...(warnings.length > 0 && { warnings }),
  };
  if (status === "rotated") return { status, ...details };
  if (status === "deferred") return { status, reason: error?.message, ...details };
  return { status: "failed", error, ...details };
}

/** A listener that fails must not keep a switch from being verified or undone. */
function tell(options: BatchOptions, event: RunEvent): void {
  const deliver = async () => options.onEvent(event);
  deliver().catch((error) => process.emitWarning(`A listener for ${event.type} events failed: ${messageOf(error)}`));
}
