import type { Wiring } from "../engine/wiring.js";
import type { RunReport } from "../rotation/outcome.js";
import { CHECK } from "./contract.js";
import { expiry, type Run, runsIn } from "./runs.js";

/** Starts the name of a scheduled check's execution. */
export const CHECK_PREFIX = "check-at-";

/** A check is a run of one batch, whose task finds the assets for itself. */
export async function storeCheck({ store, services }: Wiring, name: string): Promise<Run> {
  const stored = runsIn(store);
  const kept = expiry(services.clock.now());
  const batch = { platform: CHECK, assets: [], force: false, fresh: false, ...kept };
  await stored.batches(name).put(CHECK, batch, undefined);
  const run = { batches: [{ id: CHECK, platform: CHECK }], not_due: 0, ...kept };
  return stored.runs.update(name, (first) => first ?? run);
}

/** Gives a check's report its topic, and a problem if the task did not finish. Any other report is left as it is. */
export async function markCheck(report: RunReport, { store }: Wiring): Promise<RunReport> {
  const batch = await runsIn(store)
    .batches(report.id)
    .get(CHECK)
    .catch((error) => {
      // A report that already has a problem is sent whatever the state of the store.
      if (!report.problem) throw error;
    });
  if (!batch && !report.id.startsWith(CHECK_PREFIX)) return report;
  const causes = [batch?.stopped?.message ?? "Its task reported nothing", batch?.last_words ?? []].flat();
  const unfinished = {
    message: `The check did not finish. ${causes.join(". ")}`,
    fix: batch?.stopped?.fix ?? "See the execution.",
  };
  return {
    ...report,
    topic: "check",
    omits_well: batch?.finished && !batch.errand,
    problem: report.problem ?? (batch?.finished ? undefined : unfinished),
  };
}
