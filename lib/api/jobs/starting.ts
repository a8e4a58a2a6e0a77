import { type AssetJob, failJob, type JobRecord, storeJob } from "../../engine/jobs.js";
import { type Actor, concerning } from "../../rotation/audit/audit.js";
import type { Backend } from "../backend.js";
import type { Reply } from "../route.js";
import { progressOf } from "./progress.js";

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
