import { HOUR } from "../runtime/clock.js";
import { CertwheelError, Deferral, messageOf } from "../runtime/errors.js";
import { mapConcurrently } from "../runtime/semaphore.js";
import { anyOf } from "../runtime/waiting.js";
import { Attempt, type RunParts } from "./attempt.js";
import { Brakes } from "./brakes.js";
import type { Context } from "./context.js";
import { failureOf } from "./failure.js";
import { sweep } from "./issuing/challenge-values.js";
import { AuthoritiesDown, Issuers } from "./issuing/issuers.js";
import { LeaseLost } from "./lease.js";
import { assetClaim } from "./leases.js";
import { closeLeftovers } from "./leftovers.js";
import { doomed } from "./lifecycle/pending.js";
import { withRevocations } from "./lifecycle/revoke.js";
import { LoginGuard } from "./login-guard.js";
import type { Outcome, Stage } from "./outcome.js";
import { isSwitched } from "./plan.js";
import {
  type AttemptRecord,
  inventoryFields,
  type PendingRevocation,
  type TrackedAsset,
  withCertificate,
} from "./records.js";
import { carryOut } from "./recovery.js";
import { judge, urgencyOf } from "./timing/due.js";
import { operatorHold, revocationRisks } from "./timing/holds.js";

export type RunEvent =
  | { readonly type: "start"; readonly total: number }
  | { readonly type: "stage"; readonly system_name: string; readonly stage: Stage }
  | { readonly type: "outcome"; readonly outcome: Outcome }
  | { readonly type: "warning"; readonly message: string };

export interface BatchOptions {
  readonly run: string;
  /** Rotate even those that are not due. */
  readonly force: boolean;
  /** Even those that are paused or outside their maintenance windows. */
  readonly override?: boolean | undefined;
  /** Give up what earlier attempts left, even a chain that was issued. */
  readonly fresh?: boolean | undefined;
  /** Starts no more assets, and finishes or undoes the steps in hand. */
  readonly signal: AbortSignal;
  onEvent(event: RunEvent): void | Promise<void>;
}

/** Rotates many assets at once. It has an outcome for each, whatever becomes of the others. */
export async function rotateBatch(names: readonly string[], context: Context, options: BatchOptions) {
  await options.onEvent({ type: "start", total: names.length });
  const { run } = options;
  const parts = {
    run,
    guard: new LoginGuard({ ...context, run }),
    issuers: new Issuers(context, run),
    brakes: new Brakes(context, run),
  };
  const warn = (message: string) => tell(options, { type: "warning", message: context.redact(message) });
  const revoking = await withRevocations(context, options.signal, warn);
  const outcomes = await mapConcurrently(names, context.concurrency, async (name) => {
    const outcome = await revoking(name, (revocations) => rotateAsset(name, context, options, parts, revocations));
    await options.onEvent({ type: "outcome", outcome });
    return outcome;
  });
  await sweep(context, warn);
  await closeLeftovers(context, warn);
  return outcomes;
}

async function rotateAsset(
  name: string,
  context: Context,
  options: BatchOptions,
  parts: RunParts,
  revocations: readonly PendingRevocation[],
): Promise<Outcome> {
  const { clock, inventory, records, leases } = context;
  const { signal: stop, force, override = false } = options;
  if (stop.aborted) return { system_name: name, status: "deferred", reason: `Not started: ${messageOf(stop.reason)}` };

  let stage: Stage = "claim";
  let asset: TrackedAsset | undefined;
  const known = () => ({ system_name: name, ...urgencyOf(asset, clock.now()) });
  const unrotated = () => {
    const risks = asset ? revocationRisks(asset) : [];
    return { ...known(), ...(risks.length > 0 && { risks }) };
  };
  try {
    return await leases.hold([assetClaim(name)], { signal: stop, waitMs: 0 }, async (lost) => {
      // Read under the lease: another process may have rotated it since the plan was made.
      const tracked = await inventory.get(name);
      if (!tracked)
        throw new CertwheelError("It is no longer in the inventory.", { fix: "Add it again, or do nothing." });
      asset = tracked;
      const progress = await records.progress.get(name);
      stage = "route";
      const assignment = context.assign(inventoryFields(tracked));
      stage = "claim";
      const timing = { now: clock.now(), intervalMs: context.intervalMs };
      const verdict = judge(tracked, assignment, progress, timing, doomed(tracked, revocations, timing.now));
      if (!verdict.due && !force) return { ...known(), status: "skipped", reason: verdict.reason };

      const refuseIfHeld = (current: TrackedAsset) => {
        const hold = override ? undefined : operatorHold(current, assignment, clock.now());
        if (hold) throw new Deferral(force ? `${hold.reason}; --force overrides that` : hold.reason);
      };
      if (!isSwitched(progress)) refuseIfHeld(tracked);
      const terms = {
        ...parts,
        tracked,
        stop,
        override,
        reason: force ? "requested" : verdict.reason,
        knownBroken: tracked.status?.failures?.after_switch ?? false,
        checkHolds: async () => refuseIfHeld((await inventory.get(name)) ?? tracked),
        onStage: (entered: Stage) => tell(options, { type: "stage", system_name: name, stage: entered }),
      };
      const group = tracked.group === undefined ? [] : [{ key: `group ${tracked.group}` }];
      return leases.hold(group, { signal: stop, waitMs: HOUR }, async (groupLost) => {
        const attempt = new Attempt(assignment, context, { ...terms, lost: anyOf([lost, groupLost]) });
        try {
          await attempt.begin();
          const certificate = await carryOut(attempt, { recorded: tracked.certificate, fresh: options.fresh ?? false });
          asset = withCertificate(tracked, certificate);
          const fellBack = certificate.certificate_authority !== assignment.authority;
          return {
            ...known(),
            ...outcomeOf(await attempt.succeeded(certificate)),
            ...(fellBack && { instead_of: assignment.authority }),
          };
        } catch (error) {
          const entry = await attempt.failed(error);
          if (entry.status === "failed") await countFailure(attempt, error);
          return { ...unrotated(), ...outcomeOf(entry) };
        }
      });
    });
  } catch (error) {
    const failure = failureOf(stage, error, context.redact);
    return error instanceof Deferral
      ? { ...unrotated(), status: "deferred", reason: failure.message }
      : { ...unrotated(), status: "failed", error: failure };
  }
}

/** Towards its back-off. An interruption or a CA's outage is not the asset's doing. */
async function countFailure({ name, assignment, context, signal, rollback }: Attempt, error: unknown): Promise<void> {
  if (signal.aborted || error instanceof AuthoritiesDown || error instanceof LeaseLost) return;
  const digest = assignment.digest();
  const last_at = new Date(context.clock.now()).toISOString();
  const counted = context.inventory.updateStatus(name, ({ failures }) => {
    const count = (failures?.digest === digest ? failures.count : 0) + 1;
    return { failures: { count, last_at, digest, after_switch: rollback !== undefined } };
  });
  // Without the count it is only tried again sooner.
  await counted.catch(() => {});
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
