import { type Logger, pino } from "pino";
import { noteOutcomes } from "../engine/changes.js";
import { actingAs, type Wiring, wire } from "../engine/wiring.js";
import { failureOf } from "../rotation/failure.js";
import { attending } from "../rotation/issuing/manual.js";
import type { Outcome } from "../rotation/outcome.js";
import { type RunEvent, rotateBatch } from "../rotation/run.js";
import { MINUTE } from "../runtime/clock.js";
import { CertwheelError, messageOf } from "../runtime/errors.js";
import { shared } from "../runtime/waiting.js";
import { VARIABLES } from "./contract.js";
import { loadDeployment, variable } from "./deployment.js";
import { unknownStarter } from "./requests.js";
import { runsIn } from "./runs.js";

interface Job {
  readonly run: string;
  readonly batch: string;
  readonly platform: string;
}

/** A container's whole life: rotates one batch, and returns the exit status. */
export function runTask(entry: string, platform: string): Promise<number> {
  return runJob(entry, platform, rotateStored);
}

/** Returns whether all went well. */
type Work = (job: Job, wiring: Wiring, signal: AbortSignal, log: Logger) => Promise<boolean>;

/** Gives `work` the deployment, a log and a deadline, and leaves what it throws for the notifier. */
export async function runJob(entry: string, platform: string, work: Work): Promise<number> {
  const stop = new AbortController();
  // As process 1, Node would ignore a signal that it has no handler for.
  for (const name of ["SIGTERM", "SIGINT"]) {
    const fix = "Run it again. If nobody stopped the task or its execution, see the stop reason in ECS.";
    process.on(name, () => stop.abort(new CertwheelError(`The task was told to stop (${name}).`, { fix })));
  }
  const base = { run: process.env[VARIABLES.run], batch: process.env[VARIABLES.batch], platform };
  const formatters = { level: (level: string) => ({ level }) };
  const log = pino({ base, formatters, timestamp: pino.stdTimeFunctions.isoTime }, pino.destination({ sync: true }));
  try {
    const job = { run: variable(VARIABLES.run), batch: variable(VARIABLES.batch), platform };
    const wiring = await wire(await loadDeployment(entry));
    try {
      stopAtDeadline(stop, wiring.config.settings.aws.task_deadline_minutes);
      const batches = runsIn(wiring.store).batches(job.run);
      const batch = await batches.get(job.batch);
      const acting = actingAs(wiring, batch?.actor ?? unknownStarter(job.run));
      const signal = shared(stop.signal);
      if (!batch?.errand || batch.platform !== platform) return (await work(job, acting, signal, log)) ? 0 : 1;
      const { doErrand } = await import("./errand-task.js");
      await doErrand(batch.errand, job.run, acting, signal);
      await batches.update(job.batch, (stored) => stored && { ...stored, finished: true });
      log.info("finished");
      return 0;
    } catch (error) {
      const last_words = wiring.redact(messageOf(error)).slice(0, 1000);
      log.error(last_words);
      await runsIn(wiring.store)
        .batches(job.run)
        .update(job.batch, (batch) => batch && { ...batch, last_words });
      return 1;
    } finally {
      await wiring.close();
    }
  } catch (error) {
    log.error(messageOf(error));
    return 1;
  }
}

/** ECS has no time limit of its own, and a state that times out may leave its task running. */
function stopAtDeadline(stop: AbortController, minutes: number): void {
  const late = new CertwheelError(`The task reached its deadline of ${minutes} minutes.`, {
    fix: "The next run goes on from here. If this repeats, lower aws.batch_size or raise aws.task_deadline_minutes.",
  });
  setTimeout(() => stop.abort(late), minutes * MINUTE).unref();
}

/** Returns whether all went well. ECS passes no message back, so each outcome is stored as soon as it is known. */
async function rotateStored({ run, platform, ...job }: Job, wiring: Wiring, signal: AbortSignal, log: Logger) {
  const stored = runsIn(wiring.store);
  const batch = await stored.batches(run).get(job.batch);
  if (batch?.platform !== platform) throw new CertwheelError(`The run ${run} has no ${platform} batch ${job.batch}.`);
  const context = attending(await wiring.context(), batch);
  const listed = new Map(batch.assets.map((asset) => [asset.system_name, asset]));
  const ended: Outcome[] = [];
  let allWell = true;

  async function save(reported: Outcome): Promise<void> {
    const { system_name: asset, status, attempt } = reported;
    // Nobody is at a terminal to see that an asset never had its turn.
    const missed = signal.aborted && status === "deferred" && !attempt;
    const outcome: Outcome = missed
      ? { ...listed.get(asset), system_name: asset, status: "failed", error: failureOf("claim", signal.reason) }
      : reported;
    const { error, reason, warnings, rollback, revoked } = outcome;
    const fields = {
      asset,
      stage: error?.stage ?? "done",
      status: outcome.status,
      fix: error?.fix,
      warnings,
      rollback,
      revoked,
    };
    log[error ? "error" : "info"](fields, "%s", error?.message ?? reason ?? status);
    allWell &&= !error;
    // Before the last outcome is stored, since whoever sees them all takes the batch to be done.
    if (ended.push(outcome) === listed.size) await noteOutcomes(ended, wiring);
    await stored.saveOutcomes(run, [outcome], context.clock.now()).catch((cause) => {
      log.error({ asset, stage: "record" }, "The outcome could not be stored: %s", wiring.redact(messageOf(cause)));
      allWell = false;
    });
  }

  async function onEvent(event: RunEvent): Promise<void> {
    if (event.type === "start") log.info({ assets: event.total }, "started");
    if (event.type === "stage") log.info({ asset: event.system_name, stage: event.stage }, event.stage);
    if (event.type === "warning") log.warn("%s", event.message);
    if (event.type === "outcome") await save(event.outcome);
  }

  await rotateBatch([...listed.keys()], context, {
    run,
    force: batch.force,
    fresh: batch.fresh,
    override: batch.override,
    signal,
    onEvent,
  });
  return allWell;
}
