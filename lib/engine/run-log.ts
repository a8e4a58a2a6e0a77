import { z } from "zod";
import type { Actor } from "../rotation/audit/audit.js";
import { stampOf } from "../rotation/ids.js";
import type { Outcome, RunReport } from "../rotation/outcome.js";
import { DAY } from "../runtime/clock.js";
import type { Wiring } from "./wiring.js";

/** Keys sort by the time at which a run ended. */
export const RUN_LOG = "run-log";
const KEPT_MS = 30 * DAY;
const MOST_NAMED = 20;
const LOOKED_AT = 100;

export const countsSchema = z.object({ rotated: z.int(), failed: z.int(), deferred: z.int(), skipped: z.int() });
export type Counts = z.infer<typeof countsSchema>;

export const runSummary = z
  .object({
    id: z.string(),
    topic: z.enum(["run", "check", "revocation"]),
    by: z.string().describe("The actor."),
    finished_at: z.iso.datetime(),
    counts: countsSchema.describe("Of a check: `skipped` are in order, and `failed` have drifted."),
    failed: z.array(z.string()).describe(`The first ${MOST_NAMED} assets that failed.`),
    problem: z.object({ message: z.string(), fix: z.string() }).optional().describe("Of the run as a whole."),
  })
  .meta({ id: "Run" });
export type RunSummary = z.infer<typeof runSummary>;

export function countsOf(results: Iterable<Pick<Outcome, "status">>): Counts {
  const counts = { failed: 0, deferred: 0, rotated: 0, skipped: 0 };
  for (const { status } of results) counts[status]++;
  return counts;
}

/** The summary in a stored document, unless its time is up. */
export function summaryIn(value: unknown, now: number): RunSummary | undefined {
  const summary = runSummary.safeParse(value).data;
  return summary && Date.parse(summary.finished_at) + KEPT_MS > now ? summary : undefined;
}

/** Stores a run's summary, in place of any recent one of that run. It never throws: the run itself has been done. */
export async function logRun(report: RunReport, by: Actor, wiring: Wiring, counts = countsOf(report.results)) {
  const { id, topic = "run", results, problem } = report;
  if (topic !== "run" && topic !== "check" && topic !== "revocation") return;
  const failed = results.filter(({ status }) => status === "failed").slice(0, MOST_NAMED);
  const finished_at = new Date(wiring.services.clock.now()).toISOString();
  const summary = {
    id,
    topic,
    by: by.name,
    finished_at,
    counts,
    failed: failed.map((each) => each.system_name),
    problem,
  };
  await append(summary, wiring).catch(() => {});
}

async function append(summary: RunSummary, { store }: Wiring): Promise<void> {
  const now = Date.parse(summary.finished_at);
  const newest = await store.page(RUN_LOG, { descending: true, limit: LOOKED_AT });
  const oldest = newest.next === undefined ? newest : await store.page(RUN_LOG, { limit: LOOKED_AT });
  const replaced = newest.items.filter(({ value }) => value.id === summary.id);
  const lapsed = oldest.items.filter(({ value }) => !summaryIn(value, now));
  await Promise.all([...replaced, ...lapsed].map(({ key, revision }) => store.delete(RUN_LOG, key, revision)));
  const expires_at = Math.round((now + KEPT_MS) / 1000);
  await store.put(RUN_LOG, `${stampOf(now)} ${summary.id}`, { ...summary, expires_at }, undefined);
}

/** Ends a run that this process did: logs it, and sends its alerts. Returns why each that was not delivered was not. */
export async function concludeRun(report: RunReport, wiring: Wiring): Promise<string[]> {
  await logRun(report, wiring.trail.actor, wiring);
  return wiring.notify(report);
}
