import { countsOf } from "../engine/run-log.js";
import type { Wiring } from "../engine/wiring.js";
import { alertOnExpiry } from "../rotation/certificates/expiry.js";
import { needsAttention, type RunReport } from "../rotation/outcome.js";
import { CertwheelError, messageOf } from "../runtime/errors.js";
import { markCheck } from "./check-run.js";
import { ASSETS_FAILED, notifierEvent, type Summary, type TaskVerdict, VARIABLES } from "./contract.js";
import { deploymentOf, variable } from "./deployment.js";
import { settleJob } from "./errands.js";
import { logExecution } from "./execution-log.js";
import { emitMetrics } from "./metrics.js";
import { collectReport, type Execution, headOf, problemOf } from "./report.js";
import { expiry, runsIn } from "./runs.js";
import { explainStop } from "./stopped-task.js";
import { summarise, summaryOf } from "./summary.js";

const MAX_FALSE_STARTS = 5;

export async function notifier(input: unknown, wiring: Wiring): Promise<TaskVerdict | Summary | undefined> {
  const event = notifierEvent.parse(input);
  if ("task_failed" in event) return noteFailedTask(event.task_failed, wiring);
  if ("report" in event) return report({ name: event.report.run, arn: event.report.execution_arn }, wiring);

  const { name, executionArn: arn, ...ended } = event.detail;
  // That error is raised only after the report has been delivered.
  if (ended.error !== ASSETS_FAILED) await reportEnded({ name, arn, problem: problemOf(ended) }, wiring);
  return undefined;
}

async function noteFailedTask(
  { run, batch, error }: { run: string; batch: string; error: Parameters<typeof explainStop>[0] },
  wiring: Wiring,
): Promise<TaskVerdict> {
  const { stopped, worthRetrying } = await explainStop(error, variable(VARIABLES.clusterArn), wiring.services.clock);
  const noted = await runsIn(wiring.store)
    .batches(run)
    .update(
      batch,
      (stored) => stored && { ...stored, stopped, false_starts: (stored.false_starts ?? 0) + Number(worthRetrying) },
    );
  const falseStarts = noted?.false_starts ?? MAX_FALSE_STARTS;
  return {
    retry: worthRetrying && falseStarts < MAX_FALSE_STARTS,
    wait_seconds: Math.ceil(15 * 2 ** falseStarts * (0.5 + Math.random() / 2)),
  };
}

async function report(execution: Execution, wiring: Wiring): Promise<Summary> {
  const run = await runsIn(wiring.store).runs.get(execution.name);
  if (run?.dry_run) return summaryOf(run.dry_run, false);
  const found = await markCheck(await collectReport(execution, wiring), wiring);
  await logExecution(found, wiring);
  await settleJob(found, wiring);
  await deliverOnce(found, wiring);
  if (found.omits_well && found.topic !== "check") await tellOfOrders(found.id, wiring);
  return summarise(found, run);
}

async function tellOfOrders(run: string, wiring: Wiring): Promise<void> {
  const undelivered = await alertOnExpiry(run, wiring);
  if (undelivered.length > 0) throw new CertwheelError(undelivered.join(" "));
}

/** The store may be the very reason that the execution failed, and that must not silence the alert. */
async function reportEnded(execution: Execution, wiring: Wiring): Promise<void> {
  const found = await collectReport(execution, wiring).catch(() => ({ ...headOf(execution), results: [] }));
  await settleJob(found, wiring).catch((error) => console.error(`Its job was not ended: ${messageOf(error)}`));
  const marked = await markCheck(found, wiring);
  await logExecution(marked, wiring);
  await deliverOnce(marked, wiring);
}

/** Marked after it is sent, since a digest that comes twice is better than one that never does. */
async function deliverOnce(found: RunReport, wiring: Wiring): Promise<void> {
  const { reported } = runsIn(wiring.store);
  const now = wiring.services.clock.now();
  if (await reported.get(found.id).catch(() => undefined)) return;
  const undelivered = await wiring.notify(found);
  if (undelivered.length > 0) throw new CertwheelError(undelivered.join(" "));
  const { rotated, failed, deferred } = countsOf(found.results);
  const metrics = { Rotated: rotated, Failed: failed, Deferred: deferred };
  const { name } = deploymentOf(wiring.config);
  if (found.topic !== "check") emitMetrics(name, metrics, now);
  else if (found.omits_well) emitMetrics(name, { Checks: 1 }, now);
  if (needsAttention(found)) await reported.put(found.id, expiry(now), undefined).catch(() => undefined);
}
