import { z } from "zod";
import { JOB_STATES, JOB_TYPES } from "../../engine/jobs.js";
import { countsSchema } from "../../engine/run-log.js";
import { outcomeSchema, STAGES } from "../../rotation/outcome.js";
import { waitedFor } from "../manual-records.js";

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
export type JobReply = z.infer<typeof jobReply>;
