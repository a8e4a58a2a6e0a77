import { runsIn } from "../../cloud/runs.js";
import { attemptIn, verdictOn } from "../../engine/carry-out.js";
import { isUnfinished, type JobRecord, resultsOf } from "../../engine/jobs.js";
import { countsOf } from "../../engine/run-log.js";
import type { Wiring } from "../../engine/wiring.js";
import { Collection } from "../../rotation/collection.js";
import { type Outcome, outcomeSchema } from "../../rotation/outcome.js";
import { type ManualRecord, stageAfter } from "../../rotation/records.js";
import { recordsWaitedFor } from "../manual-records.js";
import type { JobReply } from "./shapes.js";

/** All of it is read from the store, so any process can tell it. */
export async function progressOf(record: JobRecord, wiring: Wiring): Promise<JobReply> {
  const { job, actor, served: _, expires_at: __, ...state } = record;
  const { run: id, type, assets } = job;
  const stored = {
    id,
    type,
    assets,
    requested_by: actor.name,
    ...state,
    ...(type === "dns_test" && { zone: job.zone }),
  };
  const [name] = assets;
  const progress =
    name === undefined || (type !== "rotate" && type !== "revoke")
      ? stored
      : await (assets.length > 1 ? ofSeveral(stored, record, wiring) : ofOne(name, stored, record, wiring));
  if (!("attended" in job && job.attended && isUnfinished(progress))) return progress;
  const isOwn = ({ ordered_for, zone }: ManualRecord) =>
    type === "dns_test" ? zone === job.zone && ordered_for.startsWith("test ") : assets.includes(ordered_for);
  return { ...progress, manual_records: await recordsWaitedFor(isOwn, wiring) };
}

async function ofSeveral(stored: JobReply, record: JobRecord, wiring: Wiring): Promise<JobReply> {
  if (!isUnfinished(record)) return stored;
  const outcomes = await outcomesOf(record, wiring);
  const counts = countsOf(outcomes);
  if (record.served) return { ...stored, counts };
  // An execution leaves the job as it is until its very end.
  if (outcomes.length >= stored.assets.length) return { ...stored, counts, status: verdictOn(outcomes) };
  const begun = outcomes.length > 0 || (await hasAttemptInHand(record, wiring));
  return { ...stored, counts, status: begun ? "running" : stored.status };
}

async function hasAttemptInHand({ job }: JobRecord, wiring: Wiring): Promise<boolean> {
  for await (const { key } of wiring.records.running.readable(() => {}))
    if (job.assets.includes(key) && (await attemptIn(job.run, key, wiring))) return true;
  return false;
}

async function ofOne(name: string, stored: JobReply, record: JobRecord, wiring: Wiring): Promise<JobReply> {
  const { job, status } = record;
  const [outcome] = await outcomesOf(record, wiring);
  if (!isUnfinished(record) || (outcome && record.served)) return { ...stored, outcome };
  if (outcome) return { ...stored, outcome, status: await verdictOf(job, outcome, wiring) };
  const attempt = await attemptIn(job.run, name, wiring);
  if (!attempt || (record.served && status === "queued")) return stored;
  const stage =
    attempt.status === "running" ? (stageAfter(await wiring.records.progress.get(name)) ?? "preflight") : "cleanup";
  return { ...stored, status: "running", stage };
}

/** Those of a rotation so far, by name: the job's own, or else those that its execution has stored. */
export async function outcomesOf({ job }: JobRecord, { store }: Wiring): Promise<Outcome[]> {
  const own: Outcome[] = [];
  for await (const { value } of new Collection(store, resultsOf(job.run), outcomeSchema).readable(() => {}))
    own.push(value);
  if (own.length === job.assets.length) return own;
  const ofExecution = [...(await runsIn(store).outcomes(job.run)).values()];
  return ofExecution.length > own.length ? ofExecution : own;
}

/** For a job that an execution did, which leaves only outcomes. */
async function verdictOf(job: JobRecord["job"], outcome: Outcome, { records }: Wiring): Promise<JobRecord["status"]> {
  if (job.type !== "revoke") return verdictOn([outcome]);
  if ((await records.issued.get(job.fingerprint))?.revocation) return "succeeded";
  return outcome.status === "deferred" ? "deferred" : "failed";
}
