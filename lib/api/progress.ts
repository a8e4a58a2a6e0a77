import { z } from "zod";
import { runsIn } from "../cloud/runs.js";
import { attemptIn, verdictOn } from "../engine/carry-out.js";
import {
  type AssetJob,
  failJob,
  isUnfinished,
  JOB_STATES,
  type JobRecord,
  jobsIn,
  resultsOf,
  storeJob,
} from "../engine/jobs.js";
import type { Wiring } from "../engine/wiring.js";
import { type Actor, concerning } from "../rotation/audit.js";
import { type Outcome, outcomeSchema, STAGES, type Stage } from "../rotation/outcome.js";
import type { Progress } from "../rotation/records.js";
import type { Backend } from "./backend.js";
import { mayUseName, type Principal } from "./principal.js";
import { Problem } from "./problem.js";

export const jobReply = z
  .object({
    id: z.string(),
    type: z.enum(["rotate", "revoke", "check", "doctor", "run"]),
    assets: z.array(z.string()).readonly().describe("None: the whole fleet."),
    status: z.enum(JOB_STATES),
    requested_by: z.string(),
    created_at: z.iso.datetime(),
    finished_at: z.iso.datetime().optional(),
    stage: z.enum(STAGES).optional().describe("How far a rotation has got."),
    outcome: outcomeSchema.optional().describe("Of the rotation, once it has ended."),
    error: z.object({ message: z.string(), fix: z.string() }).optional().describe("Of the job as a whole."),
    warnings: z.array(z.string()).optional(),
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
  return wiring.audit.record(
    { actor, ...concerning(`job.${job.type}`, job.assets, "inventory", details) },
    async () => {
      const record = await storeJob(job, actor, wiring);
      await backend.start(job, actor).catch(async (error) => {
        await failJob(job.run, error, wiring);
        throw error;
      });
      return record;
    },
  );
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
  const { job, actor, status, created_at, finished_at, error, warnings } = record;
  const { run: id, type, assets } = job;
  const stored = { id, type, assets, status, requested_by: actor.name, created_at, finished_at, error, warnings };
  const [name] = assets;
  if (name === undefined || (type !== "rotate" && type !== "revoke")) return stored;

  const outcome = await outcomeIn(id, name, wiring);
  if (!isUnfinished(record) || (outcome && record.served)) return { ...stored, outcome };
  if (outcome) return { ...stored, outcome, status: await verdictOf(job, outcome, wiring) };
  const attempt = await attemptIn(id, name, wiring);
  if (!attempt || (record.served && status === "queued")) return stored;
  const stage = attempt.status === "running" ? stageOf(await wiring.records.progress.get(name)) : "cleanup";
  return { ...stored, status: "running", stage };
}

async function outcomeIn(id: string, name: string, { store }: Wiring): Promise<Outcome | undefined> {
  const own = await store.get(resultsOf(id), name);
  return own ? outcomeSchema.safeParse(own.value).data : (await runsIn(store).outcomes(id)).get(name);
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
