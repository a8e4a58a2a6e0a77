import { countsOf, logRun } from "../engine/run-log.js";
import type { Wiring } from "../engine/wiring.js";
import type { RunReport } from "../rotation/outcome.js";
import { requestsIn, unknownStarter } from "./requests.js";
import { runsIn } from "./runs.js";

/** Puts an execution in the log of runs, unless it was an errand that is no run. It never throws. */
export async function logExecution(report: RunReport, wiring: Wiring): Promise<void> {
  const { id, results, problem } = report;
  const [request, run] = await Promise.all([requestsIn(wiring.store).get(id), runsIn(wiring.store).runs.get(id)]).catch(
    () => [],
  );
  const errand = request?.errand?.type;
  const failedRevocation = errand === "revoke" && problem !== undefined;
  if (errand !== undefined && errand !== "check" && !failedRevocation) return;
  const counts = countsOf(results);
  // The scan gave these no outcome of their own.
  counts.deferred += run?.waiting ?? 0;
  counts.skipped += run?.not_due ?? 0;
  const actor = request?.actor ?? run?.actor ?? unknownStarter(id);
  await logRun(failedRevocation ? { ...report, topic: "revocation" } : report, actor, wiring, counts);
}
