import { failureOf } from "../rotation/failure.js";
import { newId } from "../rotation/ids.js";
import { type Attendance, attending } from "../rotation/issuing/manual.js";
import { namesToRevoke } from "../rotation/lifecycle/pending.js";
import type { Outcome, RunReport } from "../rotation/outcome.js";
import { outcomeOfUnplanned, type PlanEntry, plan, planNamed } from "../rotation/plan.js";
import type { RunEvent } from "../rotation/run.js";
import { MINUTE } from "../runtime/clock.js";
import { messageOf } from "../runtime/errors.js";
import { uninterrupted } from "../runtime/waiting.js";
import { noteChanged, noteOutcomes } from "./changes.js";
import type { CheckReport } from "./check.js";
import { concludeRun } from "./run-log.js";
import type { Wiring } from "./wiring.js";

export interface Stoppable {
  /** Asks for an early end. A step that has begun on a device is finished or undone first. */
  readonly signal?: AbortSignal | undefined;
}

export interface RunOptions extends Stoppable, Attendance {
  /** The id of the run, for a caller that must know it beforehand. Default: a new one. */
  readonly run?: string | undefined;
  readonly onEvent?: ((event: RunEvent) => void) | undefined;
}

export interface RotateOptions extends RunOptions {
  /** Do not use a chain that an earlier try left. */
  readonly fresh?: boolean | undefined;
  /** Even if they are paused or outside their maintenance windows. */
  readonly override?: boolean | undefined;
}

export type CheckOptions = Pick<RunOptions, "signal" | "run">;

export interface RunResult extends RunReport {
  /** Why each alert that should have been sent was not. */
  readonly undelivered: readonly string[];
}

/** Plans the whole fleet, rotates what is due, and then does the chores that go with a nightly run. */
export async function rotateDue(wiring: Wiring, options: RunOptions): Promise<RunResult> {
  // Nobody watches the nightly job, so a run that fails as a whole is reported too.
  const reported = (what: string) => async (error: unknown) => {
    const { message, fix } = failureOf("claim", error, wiring.redact);
    const problem = { message: `The run could not ${what}: ${message}`, fix };
    const id = options.run ?? newId(wiring.services.clock.now());
    await concludeRun({ id, results: [], problem }, wiring);
    throw error;
  };
  const planned = async () => {
    const context = await wiring.context();
    const entries = await plan(context, { askingMs: 30 * MINUTE, inRun: true, signal: options.signal });
    return { entries, revoking: await namesToRevoke(context) };
  };
  const { entries, revoking } = await planned().catch(reported("start"));
  const due = entries.filter(({ status }) => status === "due");
  const others = entries
    .filter(({ status, system_name }) => status !== "due" && !revoking.has(system_name))
    .map(outcomeOfUnplanned);
  const result = await rotate(wiring, due, others, { ...options, force: false }, revoking).catch(reported("finish"));
  const { pruneEvents } = await import("../rotation/audit/query.js");
  await pruneEvents(wiring.audit.terms).catch((error) =>
    options.onEvent?.({ type: "warning", message: `Old audit events could not be deleted: ${messageOf(error)}` }),
  );
  const { alertOnExpiry } = await import("../rotation/certificates/expiry.js");
  return { ...result, undelivered: [...result.undelivered, ...(await alertOnExpiry(result.id, wiring))] };
}

export async function rotateNamed(
  wiring: Wiring,
  names: readonly string[],
  options: RotateOptions,
): Promise<RunResult> {
  return rotate(wiring, await planNamed(names, await wiring.context()), [], { ...options, force: true });
}

async function rotate(
  wiring: Wiring,
  entries: PlanEntry[],
  others: Outcome[],
  options: RotateOptions & { force: boolean },
  revoking: Iterable<string> = [],
) {
  const [{ rotateBatch }, { prepareBrakes }] = await Promise.all([
    import("../rotation/run.js"),
    import("../rotation/brakes.js"),
  ]);
  const { signal = uninterrupted(), onEvent = () => {}, force, fresh, override } = options;
  const context = attending(await wiring.context(), options);
  const id = options.run ?? newId(context.clock.now());
  await prepareBrakes(
    id,
    entries.filter((entry) => entry.status !== "blocked"),
    context,
  );
  const names = [...new Set([...revoking, ...entries.map(({ system_name }) => system_name)])];
  const results = [
    ...(await rotateBatch(names, context, { run: id, force, fresh, override, signal, onEvent })),
    ...others,
  ];
  await noteOutcomes(results, wiring);
  return { id, results, undelivered: await concludeRun({ id, results }, wiring) };
}

/** A check that is cut short has a report too, so this hangs on the report and not on the result. */
export async function checkNamed(
  wiring: Wiring,
  names: readonly string[],
  options: CheckOptions,
): Promise<CheckReport> {
  const { check } = await import("./check.js");
  const notify = async (report: RunReport) => {
    await noteChanged(
      report.results.map(({ system_name }) => system_name),
      wiring.store,
    );
    return concludeRun({ ...report, id: options.run ?? report.id }, wiring);
  };
  return check({ ...wiring, notify }, names, options.signal ?? uninterrupted());
}
