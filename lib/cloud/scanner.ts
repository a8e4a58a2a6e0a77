import type { Wiring } from "../engine/wiring.js";
import { InputError } from "../runtime/errors.js";
import { CHECK_PREFIX, storeCheck } from "./check-run.js";
import { type Prepared, scannerEvent, VARIABLES } from "./contract.js";
import { deploymentOf, variable } from "./deployment.js";
import { storeErrand } from "./errands.js";
import { parseExecutionInput } from "./execution-input.js";
import { Executions } from "./executions.js";
import { emitMetrics } from "./metrics.js";
import { requestsIn, SCHEDULE, storeRequest } from "./requests.js";
import { expiry, type Run, runsIn } from "./runs.js";
import { dryRunReport, scan, storeRun } from "./scan.js";

export async function scanner(input: unknown, wiring: Wiring) {
  const event = scannerEvent.safeParse(input ?? {}).data;
  if (!event) {
    throw new InputError("The scanner does not know this event.", {
      fix: 'Give {} to scan and start an execution, or {"dry_run": true} only to see what is due.',
    });
  }
  if ("execution" in event) return prepare(event.execution.name, event.execution.input, wiring);
  if ("check_time" in event) return startCheck(event.check_time, wiring);
  if (event.dry_run) return dryRunReport(await scan(wiring, undefined));
  return startRun(event.scheduled_time, wiring);
}

/** A scheduled run is stored before its execution starts; any other is planned here, once. */
async function prepare(run: string, given: unknown, wiring: Wiring): Promise<Prepared> {
  const request = await requestsIn(wiring.store).get(run);
  const input = parseExecutionInput(request?.input ?? given);
  const { runs } = runsIn(wiring.store);
  async function plan(): Promise<Run> {
    if (input.check) return storeCheck(wiring, run);
    if (!request?.errand) return storeRun(wiring, run, await scan(wiring, input.assets), input, request);
    const batches = await storeErrand(wiring, run, request.errand, request.actor);
    return runs.update(run, (first) => first ?? { batches, not_due: 0, ...expiry(wiring.services.clock.now()) });
  }
  const { batches } = (await runs.get(run)) ?? (await plan());
  return { run, batches };
}

/** The name comes from the schedule's slot and the input is fixed, so a repeated event starts nothing more. */
async function startRun(time: string | undefined, wiring: Wiring) {
  const scheduled = time !== undefined;
  const slot = time ?? wiring.services.clock.now();
  const deployment = deploymentOf(wiring.config);
  const run = `scan-${stampOf(slot)}`;
  const found = await scan(wiring, undefined, scheduled);
  const { batches } =
    (await runsIn(wiring.store).runs.get(run)) ??
    (await storeRun(wiring, run, found, parseExecutionInput({}), scheduled ? { actor: SCHEDULE } : {}));
  await start(run, {}, wiring);

  const { due, blocked, notDue, fewestDaysLeft } = found;
  const metrics = { Scans: 1, Due: due.length, Blocked: blocked.length, FewestDaysLeft: fewestDaysLeft };
  emitMetrics(deployment.name, metrics, wiring.services.clock.now());
  return { run, batches: batches.length, due: due.length, blocked: blocked.length, not_due: notDue };
}

async function startCheck(time: string, wiring: Wiring) {
  const run = `${CHECK_PREFIX}${stampOf(time)}`;
  const input = { check: true };
  await storeRequest(run, { actor: SCHEDULE, input }, wiring);
  await start(run, input, wiring);
  return { run };
}

async function start(run: string, input: object, wiring: Wiring): Promise<void> {
  const executions = new Executions(deploymentOf(wiring.config), wiring.services.clock);
  await executions.start(variable(VARIABLES.stateMachineArn), run, input).finally(() => executions.close());
}

function stampOf(time: string | number): string {
  return new Date(time).toISOString().replace(/[-:]|\.\d+/g, "");
}
