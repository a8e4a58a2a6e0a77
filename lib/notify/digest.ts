import { URGENCIES } from "../rotation/alerts/news.js";
import {
  mayBeDown,
  type News,
  type Outcome,
  type Rollback,
  type RunReport,
  type Urgency,
} from "../rotation/outcome.js";

export interface DigestLine {
  readonly label: string;
  readonly text: string;
  /** Its share of a message that has little room. */
  readonly limit: number;
}

/** One piece of news, in plain text that each notifier still has to escape. */
export interface DigestEntry {
  readonly asset: string;
  /** Follows the asset's name. */
  readonly headline: string;
  readonly expiry: string;
  readonly lines: readonly DigestLine[];
  readonly logUrl: string | undefined;
  readonly news: News;
}

export interface Digest {
  readonly title: string;
  readonly urgency: Urgency;
  /** The run's id and counts. */
  readonly totals: string;
  readonly problem: RunReport["problem"];
  readonly url: string | undefined;
  /** Most urgent first. */
  readonly entries: readonly DigestEntry[];
}

const ROLLBACKS: Readonly<Record<Rollback["status"], string>> = {
  verified: "yes, and the old certificate is served again",
  unverified: "yes, but not verified",
  failed: "NO, THE ROLLBACK FAILED",
  unsupported: "NO, THIS PLATFORM CANNOT",
};

const KINDS = {
  failure: "failed",
  risk: "at risk",
  deferred: "deferred near expiry",
  fallback: "signed by a fallback CA",
  cleared: "cleared",
} as const satisfies Record<News["kind"], string>;

const MARKS = { normal: "", soon: "EXPIRING: ", urgent: "URGENT: ", critical: "CRITICAL: " } as const;
const CHANGES = {
  new: "",
  changed: "; this has changed since the last alert",
  escalated: "; still so, and now more urgent",
  reminder: "; still so",
} as const;

export function digestOf({ id, topic = "run", results, problem, url }: RunReport, news: readonly News[]): Digest {
  const counts = (["rotated", "failed", "deferred", "skipped"] as const)
    .map((status) => ({ status, count: results.filter((result) => result.status === status).length }))
    .filter(({ count }) => count > 0);
  const urgency = URGENCIES.findLast((level) => news.some((item) => item.urgency === level)) ?? "normal";
  const kinds = Object.entries(KINDS).flatMap(([kind, words]) => {
    const count = news.filter((item) => item.kind === kind && item.outcome).length;
    return count > 0 ? [`${plural(count, topic === "signing" ? "certificate" : "asset")} ${words}`] : [];
  });
  if (problem && !news.some(({ kind }) => kind === "failure")) kinds.unshift(`a ${topic} failed`);
  return {
    title: `${MARKS[urgency]}certwheel${topic === "run" ? "" : ` ${topic}`}: ${kinds.join(", ") || "working again"}`,
    urgency,
    problem,
    url,
    totals: `Run ${id}: ${counts.map(({ status, count }) => `${count} ${status}`).join(", ") || "no results"}`,
    entries: news.toSorted(byUrgency).map((item) => entryOf(item, topic)),
  };
}

/** One line, with nothing in it that could steer a terminal or a header. */
export function oneLine(text: string): string {
  return text.replace(/[\p{Cc}\p{Bidi_Control}\s]+/gu, " ").trim();
}

/** Trouble before good news; a device that may be down now; then the soonest to expire, which an unknown one may be. */
function byUrgency(a: News, b: News): number {
  const rank = ({ kind, outcome }: News) =>
    kind === "cleared" ? 3 : kind === "fallback" ? 2 : outcome && mayBeDown(outcome) ? 0 : 1;
  return (
    rank(a) - rank(b) ||
    (a.outcome?.days_left ?? 0) - (b.outcome?.days_left ?? 0) ||
    (a.outcome?.system_name ?? "").localeCompare(b.outcome?.system_name ?? "", "en")
  );
}

function entryOf(news: News, topic: string): DigestEntry {
  const { kind, change, outcome } = news;
  if (!outcome) {
    const headline = "no longer fails as a whole";
    return { asset: `The ${topic}`, headline, expiry: "cleared", lines: [], logUrl: undefined, news };
  }
  const expiry = expiryOf(outcome.days_left);
  const what = {
    failure: `failed at ${outcome.error?.stage ?? "unknown"}`,
    risk: "is at risk of expiring",
    deferred: "is still waiting to be renewed",
    fallback: "was signed by a fallback CA",
    cleared: outcome.status === "rotated" ? "has cleared: it was rotated" : "has cleared",
  }[kind];
  return {
    asset: outcome.system_name,
    headline: `${what} (${expiry})${CHANGES[change]}`,
    expiry,
    lines: linesOf(kind, outcome, topic),
    logUrl: outcome.log_url,
    news,
  };
}

function linesOf(kind: News["kind"], outcome: Outcome, topic: string): DigestLine[] {
  const { status, error, reason, risks = [] } = outcome;
  const line = (label: string, text: string | false | undefined, limit: number) =>
    text ? [{ label, text, limit }] : [];
  if (kind === "cleared") return line("Now", reason, 400);
  if (kind === "fallback") return line("Signed by", signerOf(outcome), 300);
  const failed = kind === "failure";
  return [
    ...line("Cause", failed && (error?.message || "no cause was recorded"), 1200),
    ...line("Fix", failed && (error?.fix || "See the asset's history."), 850),
    ...line("Rolled back", failed && topic === "run" && rollbackOf(outcome), 400),
    ...line("Signed by", failed && topic === "run" && signerOf(outcome), 150),
    ...line("Risk", risks.join(" "), 600),
    ...line("Deferred", status === "deferred" && reason, 400),
  ];
}

/** Before issuance an outcome's CA is only the one that would have been asked. */
function signerOf({ status, error, certificate_authority, instead_of }: Outcome): string | undefined {
  const issued =
    status === "rotated" || ["install", "activate", "verify", "rollback", "record"].includes(error?.stage ?? "");
  if (!issued || !certificate_authority) return undefined;
  return instead_of ? `${certificate_authority}, instead of ${instead_of}` : certificate_authority;
}

function rollbackOf({ rollback, error }: Outcome): string {
  if (rollback?.status === "verified") return ROLLBACKS.verified;
  if (rollback) return `${ROLLBACKS[rollback.status]}: ${rollback.message}`;
  const switched = ["activate", "verify", "rollback", "record", "cleanup"].includes(error?.stage ?? "");
  return switched ? "no" : "not needed, nothing live was changed";
}

function expiryOf(days: number | undefined): string {
  if (days === undefined) return "expiry unknown";
  if (days < 0) return "EXPIRED";
  return days < 1 ? "less than a day left" : `${plural(Math.floor(days), "day")} left`;
}

function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}
