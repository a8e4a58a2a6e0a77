import { noteChanged } from "../engine/changes.js";
import { checkFleet } from "../rotation/lifecycle/check.js";
import { outcomeOfCheck } from "../rotation/lifecycle/check-result.js";
import type { Outcome } from "../rotation/outcome.js";
import { CHECK } from "./contract.js";
import { runsIn } from "./runs.js";
import { runJob } from "./task.js";

const SAVED_AT_ONCE = 100;

/** Checks the whole fleet. Drift is for the notifier to tell, so the task fails only if it does not finish. */
export function runCheckTask(entry: string): Promise<number> {
  return runJob(entry, CHECK, async (job, wiring, signal, log) => {
    const stored = runsIn(wiring.store);
    const context = await wiring.context();
    const unsaved: Outcome[] = [];
    const save = () => stored.saveOutcomes(job.run, unsaved.splice(0), context.clock.now());
    await checkFleet([], context, {
      http: wiring.services.http(),
      signal,
      warn: (message) => log.warn("%s", message),
      async onResult(result) {
        const outcome = outcomeOfCheck(result);
        if (outcome.error) log.warn({ asset: result.system_name, stage: "check" }, "%s", outcome.error.message);
        if (unsaved.push(outcome) >= SAVED_AT_ONCE) await save();
      },
    })
      .finally(save)
      .finally(() => noteChanged("any", wiring.store));
    await stored.batches(job.run).update(job.batch, (batch) => batch && { ...batch, finished: true });
    log.info("finished");
    return true;
  });
}
