import { z } from "zod";
import { actorSchema } from "../rotation/audit/audit.js";
import { Collection, scan } from "../rotation/collection.js";
import { failureOf } from "../rotation/failure.js";
import { outcomeSchema } from "../rotation/outcome.js";
import { DRIFT_KINDS } from "../rotation/status.js";
import type { Store } from "../rotation/store.js";
import { DAY } from "../runtime/clock.js";
import { countsSchema } from "./run-log.js";
import type { Wiring } from "./wiring.js";

export const JOBS = "jobs";
const JOBS_KEPT_MS = 30 * DAY;

const named = z.object({
  /** The job's id, and that of the run that its attempts belong to. */
  run: z.string(),
  /** None: the whole fleet. */
  assets: z.array(z.string()).readonly(),
});

const assetJobSchema = z.discriminatedUnion("type", [
  named.extend({ type: z.literal("rotate"), fresh: z.boolean(), force: z.boolean(), attended: z.boolean().optional() }),
  named.extend({ type: z.literal("revoke"), fingerprint: z.string(), replace: z.boolean(), force: z.boolean() }),
  named.extend({ type: z.literal("check") }),
  named.extend({ type: z.literal("doctor") }),
  named.extend({ type: z.literal("dns_test"), zone: z.string(), attended: z.boolean().optional() }),
]);
export type AssetJob = z.infer<typeof assetJobSchema>;

export const JOB_TYPES = ["rotate", "revoke", "check", "doctor", "run", "dns_test"] as const;
export const JOB_STATES = ["queued", "running", "succeeded", "failed", "deferred"] as const;

export const jobRecordSchema = z.object({
  job: z.union([assetJobSchema, named.extend({ type: z.literal("run") })]),
  actor: actorSchema,
  status: z.enum(JOB_STATES),
  /** `serve` has taken it on, so `serve` resumes it. */
  served: z.boolean().optional(),
  created_at: z.iso.datetime(),
  finished_at: z.iso.datetime().optional(),
  /** What went wrong with the job as a whole. */
  error: z.object({ message: z.string(), fix: z.string() }).optional(),
  warnings: z.array(z.string()).optional(),
  /** Of a rotation or a run. */
  counts: countsSchema.optional(),
  /** Of a zone's test. */
  seen_after_ms: z.number().optional(),
  expires_at: z.number(),
});
export type JobRecord = z.infer<typeof jobRecordSchema>;
export type JobEnding = Pick<JobRecord, "status" | "error" | "warnings" | "counts" | "seen_after_ms">;

const checkResultSchema = outcomeSchema
  .pick({ system_name: true, fingerprint: true, expires: true, days_left: true, error: true })
  .extend({
    status: z.enum(["ok", "drift", "busy", "failed"]),
    drift: z.array(z.object({ kind: z.enum(DRIFT_KINDS), message: z.string() })).readonly(),
    foreign: z.boolean().optional(),
    replace: z.string().optional(),
  });

const findingSchema = z.object({
  check: z.string(),
  status: z.enum(["ok", "warn", "busy", "fail"]),
  message: z.string(),
  fix: z.string().optional(),
});

/** Of a check, a rotation, or the doctor. */
export const jobResultSchema = z.union([
  checkResultSchema,
  outcomeSchema,
  z.object({ subject: z.string(), findings: z.array(findingSchema).readonly() }),
]);
export type JobResult = z.infer<typeof jobResultSchema>;

/** By id. */
export function jobsIn(store: Store): Collection<JobRecord> {
  return new Collection(store, JOBS, jobRecordSchema);
}

/** The collection of a job's results, by subject. Those of a fleet would not fit in one document. */
export function resultsOf(id: string): string {
  return `jobs/${id}/results`;
}

export function storeResults({ job, expires_at }: JobRecord, results: readonly JobResult[], { store }: Wiring) {
  const bySubject = new Map(results.map((each) => ["subject" in each ? each.subject : each.system_name, each]));
  return store.updateMany(resultsOf(job.run), bySubject, (each) => ({ ...each, expires_at }));
}

export function isUnfinished({ status }: Pick<JobRecord, "status">): boolean {
  return status === "queued" || status === "running";
}

export async function storeJob(job: JobRecord["job"], actor: JobRecord["actor"], { store, services }: Wiring) {
  const now = services.clock.now();
  const record: JobRecord = {
    job,
    actor,
    status: "queued",
    created_at: new Date(now).toISOString(),
    expires_at: Math.round((now + JOBS_KEPT_MS) / 1000),
  };
  return jobsIn(store).update(job.run, (first) => first ?? record);
}

/** The first ending stays. */
export async function endJob(id: string, ending: JobEnding, { store, services }: Wiring): Promise<void> {
  const finished_at = new Date(services.clock.now()).toISOString();
  await jobsIn(store).update(id, (record) =>
    record && isUnfinished(record) ? { ...record, ...ending, finished_at } : record,
  );
}

/** Does nothing to a job that has ended, or if there is no such job. */
export function failJob(id: string, error: unknown, wiring: Wiring): Promise<void> {
  const { message, fix } = failureOf("claim", error, wiring.redact);
  return endJob(id, { status: "failed", error: { message, fix } }, wiring);
}

/** Deletes the jobs whose time is up, and returns those that are unfinished. */
export async function sweepJobs({ store, services }: Wiring): Promise<JobRecord[]> {
  const unfinished: JobRecord[] = [];
  for await (const { key, value, revision } of jobsIn(store).readable(() => {})) {
    if (value.expires_at * 1000 > services.clock.now()) {
      if (isUnfinished(value)) unfinished.push(value);
      continue;
    }
    for await (const result of scan(store, resultsOf(key)))
      await store.delete(resultsOf(key), result.key, result.revision);
    await jobsIn(store).delete(key, revision);
  }
  return unfinished;
}
