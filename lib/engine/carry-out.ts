import { failureOf } from "../rotation/failure.js";
import type { Outcome } from "../rotation/outcome.js";
import type { AttemptRecord } from "../rotation/records.js";
import type { RunEvent } from "../rotation/run.js";
import { CertwheelError, Deferral } from "../runtime/errors.js";
import { anyOf } from "../runtime/waiting.js";
import { Engine, type RunResult } from "./engine.js";
import {
  type AssetJob,
  endJob,
  failJob,
  isUnfinished,
  type JobEnding,
  type JobRecord,
  type JobResult,
  jobsIn,
  storeResults,
} from "./jobs.js";
import { concludeRun, countsOf } from "./run-log.js";
import { actingAs, type Wiring } from "./wiring.js";

interface Done extends JobEnding {
  readonly results: readonly JobResult[];
}

interface Means {
  readonly engine: Engine;
  readonly wiring: Wiring;
  readonly signal: AbortSignal;
}

const MAX_WARNINGS = 50;
const RECENT_ATTEMPTS = 10;

/** Does a stored job and stores its results, unless it has ended or another process has it. One that `signal` cuts short is queued again. */
export async function carryOutJob(id: string, wiring: Wiring, signal: AbortSignal): Promise<void> {
  const mark = (status: JobRecord["status"]) =>
    jobsIn(wiring.store).update(id, (record) => (record && isUnfinished(record) ? { ...record, status } : record));

  async function work(lost: AbortSignal): Promise<void> {
    const record = await mark("running");
    if (!record || !isUnfinished(record)) return;
    const means = { engine: new Engine(wiring).as(record.actor), wiring, signal: anyOf([signal, lost]) };
    try {
      const { results, warnings, ...ending } = await perform(record, means);
      const whole = record.job.type === "rotate" || record.job.type === "revoke";
      if (!(whole && ending.status === "succeeded")) means.signal.throwIfAborted();
      await storeResults(record, results, wiring);
      await endJob(id, { ...ending, warnings: warnings?.slice(0, MAX_WARNINGS) }, wiring);
    } catch (error) {
      if (lost.aborted) return;
      if (signal.aborted) return void (await mark("queued"));
      await alertOn(record.job, error, actingAs(wiring, record.actor));
      await failJob(id, error, wiring);
    }
  }

  await wiring.leases.hold([{ key: `job ${id}` }], { signal, waitMs: 0 }, work).catch((error) => {
    if (!(error instanceof Deferral) && !signal.aborted) throw error;
  });
}

/** The asset's latest attempt in this run, if that was recent. */
export async function attemptIn(run: string, name: string, { records }: Wiring): Promise<AttemptRecord | undefined> {
  return (await records.attempts(name).last(RECENT_ATTEMPTS)).find(({ value }) => value.run === run)?.value;
}

export function verdictOn(outcomes: readonly Outcome[]): "failed" | "deferred" | "succeeded" {
  const any = (wanted: Outcome["status"]) => outcomes.some(({ status }) => status === wanted);
  return any("failed") ? "failed" : any("deferred") ? "deferred" : "succeeded";
}

async function perform(record: JobRecord, means: Means): Promise<Done> {
  const { job } = record;
  const { engine, signal } = means;
  switch (job.type) {
    case "run":
      return doneBy(await engine.run({ signal, run: job.run }));
    case "rotate":
      return rotate(job, record, means);
    case "dns_test":
      return testZone(job, means);
    case "revoke":
      return revoke(job, means);
    case "check": {
      const { results, warnings, undelivered } = await engine.check(job.assets, { signal, run: job.run });
      const failed = results.some(({ status }) => status === "drift" || status === "failed");
      return { status: failed ? "failed" : "succeeded", results, warnings: [...undelivered, ...warnings] };
    }
    case "doctor": {
      const results = await engine.doctor(job.assets, { signal });
      const failed = results.some(({ findings }) => findings.some(({ status }) => status === "fail"));
      return { status: failed ? "failed" : "succeeded", results };
    }
  }
}

function doneBy({ results, undelivered }: RunResult): Done {
  const notable = results.filter(({ status, risks, revoked }) => status !== "skipped" || risks || revoked);
  return { status: verdictOn(results), results: notable, counts: countsOf(results), warnings: [...undelivered] };
}

async function rotate(
  job: Extract<AssetJob, { type: "rotate" }>,
  record: JobRecord,
  { engine, wiring, signal }: Means,
): Promise<Done> {
  const { run } = job;
  const earlier: Outcome[] = [];
  const left: string[] = [];
  let resumed = false;
  // A job that is resumed must not order again what it has already rotated, or been issued.
  for (const system_name of job.assets) {
    const attempt = await attemptIn(run, system_name, wiring);
    resumed ||= attempt !== undefined;
    if (attempt?.status !== "rotated") left.push(system_name);
    else {
      const { id, fingerprint, expires, certificate_authority } = attempt;
      earlier.push({ system_name, status: "rotated", attempt: id, fingerprint, expires, certificate_authority });
    }
  }
  if (left.length === 0) return doneBy({ id: run, results: earlier, undelivered: [] });
  // A job for several tells of each as it ends. One that is cut short is done again, and so has no outcomes yet.
  const told: Promise<void>[] = [];
  const onEvent = (event: RunEvent) => {
    if (event.type !== "outcome" || job.assets.length === 1 || signal.aborted) return;
    told.push(storeResults(record, [event.outcome], wiring).catch(() => {}));
  };
  const report = await engine.rotate(left, {
    signal,
    run,
    fresh: job.fresh && !resumed,
    override: job.force,
    attended: job.attended,
    onEvent,
  });
  await Promise.all(told);
  return doneBy({ ...report, results: [...earlier, ...report.results] });
}

async function revoke(job: Extract<AssetJob, { type: "revoke" }>, { engine, wiring, signal }: Means): Promise<Done> {
  const pending = await wiring.records.revocations.get(job.fingerprint);
  if (!pending) {
    if ((await wiring.records.issued.get(job.fingerprint))?.revocation) return { status: "succeeded", results: [] };
    throw new CertwheelError("The revocation was cancelled.", { fix: "Ask for it again, or do nothing." });
  }
  const { status, error, rotation } = await engine.revoke(pending.system_name, {
    signal,
    reason: pending.reason,
    replace: job.replace,
    rotate: job.replace ? (name) => engine.rotate([name], { signal, run: job.run, override: job.force }) : undefined,
    async confirm({ fingerprint }) {
      if (fingerprint === job.fingerprint) return;
      throw new CertwheelError("The asset has had a new certificate since.", {
        fix: "The next run revokes the old one.",
      });
    },
  });
  return {
    status: status === "revoked" ? "succeeded" : error ? "failed" : "deferred",
    results: rotation ? [rotation] : [],
    error: error && { message: error.message, fix: error.fix },
  };
}

async function testZone(
  job: Extract<AssetJob, { type: "dns_test" }>,
  { engine, wiring, signal }: Means,
): Promise<Done> {
  const warnings: string[] = [];
  const warn = (message: string) => void warnings.push(message);
  try {
    const { seen_after_ms } = await engine.testZone(job.zone, { signal, attended: job.attended, warn });
    return { status: "succeeded", results: [], seen_after_ms, warnings };
  } catch (error) {
    const { message, fix } = failureOf("issue", error, wiring.redact);
    return {
      status: error instanceof Deferral ? "deferred" : "failed",
      results: [],
      error: { message, fix },
      warnings,
    };
  }
}

/** A run and a check send their own alerts, even when they cannot start. */
async function alertOn({ type, run }: JobRecord["job"], error: unknown, wiring: Wiring): Promise<void> {
  if (type !== "rotate" && type !== "revoke") return;
  const { message, fix } = failureOf("claim", error, wiring.redact);
  const problem = { message: `The ${type} job did not finish: ${message}`, fix };
  await concludeRun({ id: run, topic: type === "revoke" ? "revocation" : "run", results: [], problem }, wiring);
}
