import { createHash } from "node:crypto";
import { z } from "zod";
import { DAY } from "../../runtime/clock.js";
import {
  failureSchema,
  mayBeDown,
  type News,
  type Outcome,
  type RunReport,
  rollbackSchema,
  type Urgency,
} from "../outcome.js";

/** Short of a week, so that a nightly run that starts a little early does not slip by a day. */
const RECALL_MS = 6.75 * DAY;
export const URGENCIES: readonly Urgency[] = ["normal", "soon", "urgent", "critical"];

/** What one notifier was last told of one asset. */
export const toldSchema = z.object({
  run: z.string(),
  at: z.number(),
  urgency: z.enum(URGENCIES),
  error: failureSchema.optional(),
  rollback: rollbackSchema.optional(),
  risks: z.array(z.string()),
});
export type Told = z.infer<typeof toldSchema>;

function urgencyOf(outcome: Outcome): Urgency {
  const { days_left: days = Infinity } = outcome;
  if (mayBeDown(outcome) || days <= 3) return "critical";
  if (days <= 7) return "urgent";
  return days <= 14 ? "soon" : "normal";
}

/** The same for two messages that differ only in times, ids and counts. An HTTP status is a cause, and stays. */
function gistOf(message: string): string {
  const gist = message
    .replace(/(https?:\/\/[^/\s]+)\/\S*/g, "$1")
    .replace(/\b(Mon|Tue|Wed|Thu|Fri|Sat|Sun|Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)\b/g, "0")
    .replace(/HTTP \d{3}\b|[\w-]+/g, (word) =>
      /^HTTP /.test(word) || !/\d|^[a-f]{4,}$|^[a-f]{2}$/i.test(word) ? word : "#",
    )
    .replace(/#[#\s:.,/+]*(?:(?:ms|s|second|minute|hour|day|time)s?\b)?/g, "#")
    .replace(/(#\w+?)s\b/g, "$1");
  return createHash("sha256").update(gist).digest("base64url");
}

function failureGist({ error, rollback }: Pick<Outcome, "error" | "rollback">): string | undefined {
  return error && `${error.stage} ${rollback?.status} ${gistOf(error.message)}`;
}

export interface Judgement {
  readonly news: readonly News[];
  /** What to remember once the news has been delivered. It is `before` itself if nothing changes. */
  readonly told: Told | undefined;
}

/** What is worth telling of one outcome to someone who was last told `before`. */
export function judgeOutcome(reported: Outcome, before: Told | undefined, run: string, now: number): Judgement {
  const outcome = withStanding(reported, before);
  const { status, error, rollback, risks = [] } = outcome;
  const urgency = urgencyOf(outcome);
  const aside = (kind: "fallback" | "cleared"): News => ({ kind, change: "new", urgency: "normal", outcome });
  const news = status === "rotated" && outcome.instead_of ? [aside("fallback")] : [];
  const waiting = status === "deferred" && urgency !== "normal";
  const kind = status === "failed" || error ? "failure" : risks.length > 0 ? "risk" : waiting ? "deferred" : undefined;
  if (!kind) return { news: before ? [...news, aside("cleared")] : news, told: undefined };

  const known = new Set(before?.risks.map(gistOf));
  const current = { run, at: now, urgency, error, rollback, risks };
  const tell = (change: News["change"]) => ({
    news: [...news, { kind, change, urgency, outcome } as const],
    told: current,
  });
  if (!before) return tell("new");
  if (before.error && !error) news.push(aside("cleared"));
  if (error && failureGist(outcome) !== failureGist(before)) return tell(before.error ? "changed" : "new");
  if (risks.some((risk) => !known.has(gistOf(risk)))) return tell("new");
  if (risks.length < before.risks.length) return tell("changed");
  if (URGENCIES.indexOf(urgency) > URGENCIES.indexOf(before.urgency)) return tell("escalated");
  if (before.run !== run && (urgency === "critical" || now - before.at >= RECALL_MS)) return tell("reminder");
  const same = urgency === before.urgency && !error === !before.error;
  return { news, told: same ? before : { ...current, at: before.at } };
}

/** A deferral mends nothing, and an attempt does not look at risks, so what was told of those still stands. */
function withStanding(outcome: Outcome, before: Told | undefined): Outcome {
  if (!before) return outcome;
  const { status, attempt, risks } = outcome;
  const unassessed = !risks && (status === "failed" || (status === "deferred" && attempt !== undefined));
  return {
    ...outcome,
    ...(status === "deferred" && before.error && { error: before.error, rollback: before.rollback }),
    ...(unassessed && before.risks.length > 0 && { risks: before.risks }),
  };
}

/** The news for someone who has been told nothing. */
export function allNewsOf({ id, results }: RunReport): News[] {
  return results.flatMap((outcome) => judgeOutcome(outcome, undefined, id, 0).news);
}
