import { DAY, HOUR } from "../../runtime/clock.js";
import type { Assignment } from "../context.js";
import type { TrackedAsset } from "../records.js";
import { foreignOf, servedUntil, type Timing } from "./due.js";
import { nextOpen } from "./windows.js";

/** The first failures are retried at every run, since most are mended or pass by themselves. */
const FREE_FAILURES = 2;
const LONGEST_BACK_OFF = 7 * DAY;

/** Why an asset that is due has to wait. */
export interface Hold {
  readonly reason: string;
  /** Absent for a pause with no end. */
  readonly until: number | undefined;
}

export function shownTime(instant: number): string {
  return `${new Date(instant).toISOString().slice(0, 16).replace("T", " ")} UTC`;
}

/** What the operator has ruled: a pause, or the profile's maintenance windows. */
export function operatorHold(asset: TrackedAsset, { windows, profile }: Assignment, now: number): Hold | undefined {
  const paused = asset.status?.paused;
  const until = paused?.until === undefined ? undefined : Date.parse(paused.until);
  if (paused && (until ?? Infinity) > now) {
    return { reason: `paused${until ? ` until ${shownTime(until)}` : ""}: ${paused.reason}`, until };
  }
  const opens = nextOpen(windows, now);
  if (opens === now) return undefined;
  return { reason: `outside the maintenance windows of ${profile}; the next opens ${shownTime(opens)}`, until: opens };
}

/** 1, 4, 16 and 64 hours, then a week, but at most a quarter of the time that was left. New settings end it. */
export function backOff(asset: TrackedAsset, assignment: Assignment, now: number): Hold | undefined {
  const failures = asset.status?.failures;
  if (!failures || failures.count <= FREE_FAILURES || failures.digest !== assignment.digest()) return undefined;
  const last = Date.parse(failures.last_at);
  const { revoked_at, observed } = asset.status ?? {};
  // An expiry that is unknown, or that no longer counts, may be today.
  const expiry = revoked_at || observed?.replace ? undefined : servedUntil(asset)?.getTime();
  const longest = expiry === undefined ? 16 * HOUR : Math.min(LONGEST_BACK_OFF, (expiry - last) / 4);
  const until = last + Math.min(HOUR * 4 ** (failures.count - FREE_FAILURES - 1), longest);
  if (until <= now) return undefined;
  const reason = `it has failed ${failures.count} times in a row, and is left until ${shownTime(until)}; \`certwheel rotate\` tries it now`;
  return { reason, until };
}

export function revocationRisks(asset: TrackedAsset): string[] {
  return asset.status?.revoked_at && !foreignOf(asset) ? ["It serves a revoked certificate."] : [];
}

/** What will let the certificate expire unless someone acts. With `inRun`, later runs fall at the time of this one. */
export function risksOf(asset: TrackedAsset, assignment: Assignment, timing: Timing, inRun: boolean): string[] {
  const { now, intervalMs } = timing;
  const { windows, profile } = assignment;
  const { certificate } = asset;
  const risks = revocationRisks(asset);
  const lifetime = certificate && Date.parse(certificate.not_after) - Date.parse(certificate.not_before);
  if (lifetime && intervalMs > lifetime / 4) {
    const hours = (ms: number) => Math.round(ms / HOUR);
    risks.push(
      `A run every ${hours(intervalMs)} hours is too slow for a certificate of ${hours(lifetime)} hours. Run at least every ${Math.max(1, Math.floor(lifetime / 4 / HOUR))} hours, and set run_interval_hours.`,
    );
  }
  const expiry = servedUntil(asset)?.getTime() ?? Infinity;
  const paused = asset.status?.paused;
  const resumes = paused ? Date.parse(paused.until ?? "") || Infinity : now;
  if (resumes > now && resumes >= expiry) risks.push("It is paused until after its certificate expires.");
  else if (resumes > now && (resumes + intervalMs > expiry || nextOpen(windows, resumes) >= expiry)) {
    risks.push("Its pause may leave no run that can renew its certificate in time.");
  }
  if (windows.length === 0 || expiry <= now) return risks;
  if (nextOpen(windows, now) >= expiry) {
    risks.push(`No maintenance window of ${profile} opens before its certificate expires.`);
  } else if (inRun && !meetsWindow(assignment, timing, expiry)) {
    risks.push(
      `At this time of day no run falls inside a maintenance window of ${profile} in time. Change the schedule or the windows.`,
    );
  }
  return risks;
}

function meetsWindow({ windows }: Assignment, { now, intervalMs }: Timing, expiry: number): boolean {
  const end = Math.min(expiry, now + Math.max(15 * DAY, 2 * intervalMs));
  for (let run = now; run < end; run += intervalMs) if (nextOpen(windows, run) === run) return true;
  return false;
}
