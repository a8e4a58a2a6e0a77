import { expiryOf, formatExpiration, namesOf } from "../../inventory/asset.js";
import { covers, sameNames } from "../../inventory/names.js";
import { DAY } from "../../runtime/clock.js";
import type { Assignment } from "../context.js";
import type { Progress, TrackedAsset } from "../records.js";
import { nextOpen } from "./windows.js";

/** With only an imported expiry, the lifetime is unknown. */
const IMPORTED_LEAD = 30 * DAY;
const SHORT_LIFETIME = 10 * DAY;
/** Each certificate renews up to this share of its lifetime early, so that a fleet issued on one day drifts apart. */
const SPREAD = 0.05;

export interface Timing {
  readonly now: number;
  /** The time between two scheduled runs. */
  readonly intervalMs: number;
}

export interface Verdict {
  readonly due: boolean;
  readonly reason: string;
  /** When an asset that is not due will be. */
  readonly renewsAt?: Date;
}

interface Trigger {
  readonly at: number;
  readonly reason: string;
}

/** The instant at which a third of the lifetime is left, or half of a short one. */
export function renewalTime(notBefore: Date, notAfter: Date): Date {
  const lifetime = notAfter.getTime() - notBefore.getTime();
  return new Date(notAfter.getTime() - lifetime / (lifetime < SHORT_LIFETIME ? 2 : 3));
}

/** `doomed` is why a revocation makes it due. */
export function judge(
  asset: TrackedAsset,
  assignment: Assignment,
  progress: Progress | undefined,
  timing: Timing,
  doomed?: string,
): Verdict {
  const reason = unfinished(progress) ?? unfit(asset, assignment) ?? doomed;
  if (reason) return { due: true, reason };
  const expiry = servedUntil(asset)?.getTime();
  if (expiry === undefined) return { due: true, reason: "no known expiry" };
  if (expiry <= timing.now) return { due: true, reason: "expired" };

  const planned = plannedRenewal(asset, expiry, timing);
  if (planned.at <= timing.now) return { due: true, reason: planned.reason };
  if (isLastChance(assignment, expiry, timing)) return { due: true, reason: "too few runs are left before it expires" };
  const renewsAt = new Date(planned.at);
  const whose = foreignOf(asset) ? "it serves a valid certificate that someone else installed, which is " : "";
  return { due: false, reason: `${whose}not due until ${renewsAt.toISOString().slice(0, 10)}`, renewsAt };
}

/** A run may fail, so waiting must leave two chances. */
export function isLastChance({ windows }: Assignment, expiry: number, { now, intervalMs }: Timing): boolean {
  const after = (instant: number) => nextOpen(windows, instant + intervalMs);
  return after(after(now)) >= expiry;
}

function unfinished(progress: Progress | undefined): string | undefined {
  if (!progress) return undefined;
  const waiting = progress.chain && progress.phase === "staging";
  return waiting ? "an issued certificate is waiting to be installed" : "an earlier attempt is unfinished";
}

/** Why what the asset serves will not do, however long it has left. */
function unfit(asset: TrackedAsset, { subject }: Assignment): string | undefined {
  const { certificate, imported_for, status } = asset;
  if (foreignOf(asset)) return undefined;
  if (status?.revoked_at) return "its certificate is revoked";
  if (status?.observed?.replace) return status.observed.replace;
  const present = certificate ?? imported_for;
  if (present && !sameNames(present.names, subject.names)) return "its names changed";
  if (imported_for && imported_for.key_type !== subject.keyType) return "its key type changed";
  if (certificate && certificate.key_type !== subject.keyType) {
    return `its key type changed from ${certificate.key_type} to ${subject.keyType}`;
  }
  return undefined;
}

function plannedRenewal(asset: TrackedAsset, expiry: number, { now, intervalMs }: Timing): Trigger {
  const foreign = foreignOf(asset);
  const window = foreign ? undefined : asset.status?.renewal?.window;
  if (window) {
    const [at, lastRun] = [Date.parse(window.at), Date.parse(window.end) - intervalMs];
    const see = window.explanation_url ? `; see ${window.explanation_url}` : "";
    return at <= Math.max(lastRun, now)
      ? { at, reason: `the CA asks for renewal${see}` }
      : { at: lastRun, reason: `the CA's renewal window closes before the next run${see}` };
  }
  const served = foreign ?? asset.certificate;
  if (!served) return { at: expiry - IMPORTED_LEAD, reason: "expires within 30 days" };
  const lifetime = expiry - Date.parse(served.not_before);
  const early = foreign
    ? 0
    : lifetime * SPREAD * (Number.parseInt(asset.certificate?.fingerprint.slice(0, 4) ?? "0", 16) / 0x10000);
  return {
    at: renewalTime(new Date(served.not_before), new Date(expiry)).getTime() - early,
    reason: `about ${lifetime < SHORT_LIFETIME ? "half" : "a third"} of its lifetime or less is left`,
  };
}

/** The valid certificate of someone else's that `check` saw, as long as it covers the asset's names. */
export function foreignOf(asset: TrackedAsset) {
  const foreign = asset.status?.observed?.foreign;
  return foreign && namesOf(asset).every((name) => covers(foreign, name)) ? foreign : undefined;
}

/** When the certificate that the asset is believed to serve expires. */
export function servedUntil(asset: TrackedAsset): Date | undefined {
  const foreign = foreignOf(asset);
  return foreign ? new Date(foreign.not_after) : expiryOf(asset);
}

/** The fields that say how urgent an asset is, in a plan or an outcome. */
export function urgencyOf(asset: TrackedAsset | undefined, now: number): { expires?: string; days_left?: number } {
  return urgencyAt(asset && servedUntil(asset), now);
}

export function urgencyAt(expiry: Date | undefined, now: number): { expires?: string; days_left?: number } {
  return expiry ? { expires: formatExpiration(expiry), days_left: Math.floor((expiry.getTime() - now) / DAY) } : {};
}
