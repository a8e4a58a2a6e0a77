import type { Outcome, Rollback, RunReport } from "../rotation/outcome.js";

/** One failed asset, in plain text that each notifier still has to escape. */
export interface DigestEntry {
  readonly asset: string;
  readonly stage: string;
  readonly cause: string;
  readonly fix: string;
  readonly expiry: string;
  readonly rollback: string;
  readonly logUrl: string | undefined;
}

export interface Digest {
  readonly title: string;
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

export function digestOf({ id, results, problem, url }: RunReport): Digest {
  const failed = results.filter(({ status }) => status === "failed").sort(byUrgency);
  const counts = (["rotated", "failed", "deferred", "skipped"] as const)
    .map((status) => ({ status, count: results.filter((result) => result.status === status).length }))
    .filter(({ count }) => count > 0);
  return {
    title: `certwheel: ${failed.length > 0 ? plural(failed.length, "asset") : "a run"} failed`,
    problem,
    url,
    totals: `Run ${id}: ${counts.map(({ status, count }) => `${count} ${status}`).join(", ") || "no results"}`,
    entries: failed.map(entryOf),
  };
}

/** A device that may be down now; then the soonest to expire. An unknown expiry could be today. */
function byUrgency(a: Outcome, b: Outcome): number {
  return (
    Number(mayBeDown(b)) - Number(mayBeDown(a)) ||
    (a.days_left ?? 0) - (b.days_left ?? 0) ||
    a.system_name.localeCompare(b.system_name, "en")
  );
}

function mayBeDown({ rollback }: Outcome): boolean {
  return rollback?.status === "failed" || rollback?.status === "unsupported";
}

function entryOf(outcome: Outcome): DigestEntry {
  return {
    asset: outcome.system_name,
    stage: outcome.error?.stage ?? "unknown",
    cause: outcome.error?.message || "no cause was recorded",
    fix: outcome.error?.fix || "See the asset's history.",
    expiry: expiryOf(outcome.days_left),
    rollback: rollbackOf(outcome),
    logUrl: outcome.log_url,
  };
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
