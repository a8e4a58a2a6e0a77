import { z } from "zod";
import { actorSchema } from "../rotation/audit/audit.js";
import { Collection } from "../rotation/collection.js";
import { type Outcome, outcomeSchema } from "../rotation/outcome.js";
import type { Store } from "../rotation/store.js";
import { DAY } from "../runtime/clock.js";

/** Shorter than the 90 days after which Step Functions lets a name be used again. The assets' history stays. */
const KEPT_MS = 30 * DAY;

const expiring = z.object({ expires_at: z.number() });

export function expiry(now: number): z.infer<typeof expiring> {
  return { expires_at: Math.round((now + KEPT_MS) / 1000) };
}

const runSchema = expiring.extend({
  batches: z.array(z.object({ id: z.string(), platform: z.string() })),
  not_due: z.number(),
  /** For whom it was planned. */
  actor: actorSchema.optional(),
  /** Deferred by the scan, and so far from expiry that they have no outcome of their own. */
  waiting: z.number().optional(),
  /** What a dry run found. It has no batches. */
  dry_run: z.record(z.string(), z.unknown()).optional(),
});
export type Run = z.infer<typeof runSchema>;

export const errandSchema = z.discriminatedUnion("type", [
  z.object({ type: z.literal("order"), id: z.string() }),
  /** All that are unfinished. */
  z.object({ type: z.literal("orders") }),
  /** The API's job that has the run's name. */
  z.object({ type: z.enum(["check", "doctor", "revoke", "dns_test"]), assets: z.array(z.string()).readonly() }),
]);
export type Errand = z.infer<typeof errandSchema>;

const batchSchema = expiring.extend({
  platform: z.string(),
  force: z.boolean(),
  fresh: z.boolean(),
  override: z.boolean().optional(),
  attended: z.boolean().optional(),
  assets: z.array(outcomeSchema.pick({ system_name: true, expires: true, days_left: true })),
  /** For whom its task acts. */
  actor: actorSchema.optional(),
  /** What its task does in place of rotating `assets`. */
  errand: errandSchema.optional(),
  /** How often its task has failed to start. */
  false_starts: z.number().optional(),
  /** Of a check or an errand: it got to the end. */
  finished: z.boolean().optional(),
  /** Set when its task ended badly. */
  stopped: z.object({ message: z.string(), fix: z.string(), task_id: z.string().optional() }).optional(),
  /** What the task itself said before it gave up. */
  last_words: z.string().optional(),
});
export type Batch = z.infer<typeof batchSchema>;

/** The state machine passes only ids; what they stand for is here. */
export function runsIn(store: Store) {
  const outcomes = (run: string) => `runs/${run}/outcomes`;
  return {
    /** By execution name. */
    runs: new Collection(store, "runs", runSchema),
    /** The runs whose digest has been delivered. */
    reported: new Collection(store, "reported", expiring),
    batches: (run: string) => new Collection(store, `runs/${run}/batches`, batchSchema),

    async outcomes(run: string): Promise<Map<string, Outcome>> {
      const found = new Map<string, Outcome>();
      for await (const { key, value } of new Collection(store, outcomes(run), outcomeSchema).all())
        found.set(key, value);
      return found;
    },

    /** If a batch runs twice, the task that did the work has the last word. */
    saveOutcomes(run: string, results: readonly Outcome[], now: number): Promise<void> {
      return store.updateMany(
        outcomes(run),
        new Map(results.map((result) => [result.system_name, result])),
        (result, stored) => (stored && !result.attempt ? undefined : { ...result, ...expiry(now) }),
      );
    },
  };
}
