import { carryOutJob } from "../engine/carry-out.js";
import { doctor } from "../engine/doctor.js";
import { isUnfinished, jobsIn, resultsOf } from "../engine/jobs.js";
import type { Wiring } from "../engine/wiring.js";
import { fulfilOrder } from "../rotation/certificates/fulfil.js";
import { unfinishedOrders } from "../rotation/certificates/orders.js";
import type { RunReport } from "../rotation/outcome.js";
import { CertwheelError } from "../runtime/errors.js";
import { mapConcurrently } from "../runtime/semaphore.js";
import { type Errand, expiry, runsIn } from "./runs.js";

/** Throws unless the errand has been done, whatever it found. */
export async function doErrand(errand: Errand, run: string, wiring: Wiring, signal: AbortSignal): Promise<void> {
  if (errand.type === "order") await fulfilOrder(errand.id, wiring, signal);
  else if (errand.type === "orders") await fulfilAll(wiring, signal);
  else if (errand.type === "doctor") await examine(errand.assets, run, wiring, signal);
  else return doJob(run, wiring, signal);
  signal.throwIfAborted();
}

async function fulfilAll(wiring: Wiring, signal: AbortSignal): Promise<void> {
  const errors: unknown[] = [];
  await mapConcurrently(await unfinishedOrders(wiring), wiring.config.settings.concurrency, (id) =>
    fulfilOrder(id, wiring, signal).catch((error) => errors.push(error)),
  );
  if (errors.length > 0) throw errors[0];
}

/** No task may read the notifiers' secrets, so those are not examined. */
async function examine(names: readonly string[], run: string, wiring: Wiring, signal: AbortSignal): Promise<void> {
  const config = { ...wiring.config, settings: { ...wiring.config.settings, notify: [] } };
  const found = (await doctor({ ...wiring, config }, names, signal)).filter(({ subject }) => subject !== "alerts");
  const kept = expiry(wiring.services.clock.now());
  const bySubject = new Map(found.map((each) => [each.subject, each]));
  await wiring.store.updateMany(resultsOf(run), bySubject, (each) => ({ ...each, ...kept }));
}

/** What would be an alert is left for the notifier. */
async function doJob(run: string, wiring: Wiring, signal: AbortSignal): Promise<void> {
  let problem: RunReport["problem"];
  async function notify(report: RunReport): Promise<string[]> {
    problem ??= report.problem;
    await runsIn(wiring.store).saveOutcomes(run, report.results, wiring.services.clock.now());
    return [];
  }
  await carryOutJob(run, { ...wiring, notify }, signal);
  if (problem) throw new CertwheelError(problem.message);
  const record = await jobsIn(wiring.store).get(run);
  if (record && isUnfinished(record)) throw signal.reason ?? new CertwheelError("Another process has its job.");
}
