import { z } from "zod";
import { runsIn } from "../cloud/runs.js";
import { attemptIn, verdictOn } from "../engine/carry-out.js";
import {
  type AssetJob,
  failJob,
  isUnfinished,
  JOB_STATES,
  JOB_TYPES,
  type JobRecord,
  jobsIn,
  resultsOf,
  storeJob,
} from "../engine/jobs.js";
import { countsOf, countsSchema } from "../engine/run-log.js";
import type { Wiring } from "../engine/wiring.js";
import { type Actor, concerning } from "../rotation/audit/audit.js";
import { Collection } from "../rotation/collection.js";
import { type Outcome, outcomeSchema, STAGES, type Stage } from "../rotation/outcome.js";
import type { ManualRecord, Progress } from "../rotation/records.js";
import type { Backend } from "./backend.js";
import { recordsWaitedFor, waitedFor } from "./manual-records.js";
import { mayUseName, type Principal } from "./principal.js";
import { Problem } from "./problem.js";
import type { Reply } from "./route.js";

export const jobReply = z
  .object({
    id: z.string(),
    type: z.enum(JOB_TYPES),
    assets: z.array(z.string()).readonly().describe("None: the whole fleet."),
    status: z.enum(JOB_STATES),
    requested_by: z.string(),
    created_at: z.iso.datetime(),
    finished_at: z.iso.datetime().optional(),
    stage: z.enum(STAGES).optional().describe("How far a rotation of one asset has got."),
    outcome: outcomeSchema.optional().describe("Of a rotation of one asset, once it has ended."),
    error: z.object({ message: z.string(), fix: z.string() }).optional().describe("Of the job as a whole."),
    warnings: z.array(z.string()).optional(),
    counts: countsSchema.optional().describe("Of a run, or of the assets of a rotation that have ended so far."),
    zone: z.string().optional().describe("Of a `dns_test`."),
    seen_after_ms: z.number().optional().describe("Of a `dns_test` that succeeded: how long its value took to show."),
    manual_records: waitedFor,
  })
  .meta({ id: "Job" });
type JobReply = z.infer<typeof jobReply>;

export const LOCATION = { location: "The job, which tells its progress." };

export function locationOf({ run }: AssetJob) {
  return { location: `/api/v1/jobs/${run}` };
}

/** Stores the job, and then hands it over. */
export function startJob(job: AssetJob, actor: Actor, backend: Backend): Promise<JobRecord> {
  const { wiring } = backend;
  const details = { job: job.run, ...("force" in job && job.force && { force: "true" }) };
  const subjects = job.type === "dns_test" ? [job.zone] : job.assets;
  return wiring.audit.record({ actor, ...concerning(`job.${job.type}`, subjects, "inventory", details) }, async () => {
    const record = await storeJob(job, actor, wiring);
    await backend.start(job, actor).catch(async (error) => {
      await failJob(job.run, error, wiring);
      throw error;
    });
    return record;
  });
}

/** Starts the job, and gives the reply that says so. */
export async function acceptJob(job: AssetJob, actor: Actor, backend: Backend): Promise<Reply> {
  const record = await startJob(job, actor, backend);
  return { status: 202, body: await progressOf(record, backend.wiring), headers: locationOf(job) };
}

/** A caller with limited names sees only the jobs that it asked for: another's may tell of any name. */
export function maySeeJob(principal: Principal, { job, actor }: JobRecord): boolean {
  return !principal.names || (actor.name === principal.name && job.assets.every((name) => mayUseName(principal, name)));
}

export async function jobFor(id: string, principal: Principal, { store }: Wiring): Promise<JobRecord> {
  const record = await jobsIn(store).get(id);
  if (record && maySeeJob(principal, record)) return record;
  throw new Problem(404, "There is no such job.", { fix: "Jobs are kept for 30 days. See the asset's history." });
}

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
  const stage = attempt.status === "running" ? stageOf(await wiring.records.progress.get(name)) : "cleanup";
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

/** The stage that follows the last step that was stored. */
function stageOf(progress: Progress | undefined): Stage {
  if (!progress) return "preflight";
  if (progress.phase === "rolling_back") return "rollback";
  if (progress.phase === "switching") return "activate";
  return progress.chain ? "install" : progress.csr ? "issue" : "request";
}
