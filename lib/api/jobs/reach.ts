import { type JobRecord, jobsIn } from "../../engine/jobs.js";
import type { Wiring } from "../../engine/wiring.js";
import { mayUseName, type Principal } from "../principal.js";
import { Problem } from "../problem.js";

/** A caller with limited names sees only the jobs that it asked for: another's may tell of any name. */
export function maySeeJob(principal: Principal, { job, actor }: JobRecord): boolean {
  return !principal.names || (actor.name === principal.name && job.assets.every((name) => mayUseName(principal, name)));
}

export async function jobFor(id: string, principal: Principal, { store }: Wiring): Promise<JobRecord> {
  const record = await jobsIn(store).get(id);
  if (record && maySeeJob(principal, record)) return record;
  throw new Problem(404, "There is no such job.", { fix: "Jobs are kept for 30 days. See the asset's history." });
}
