import { expiryOf } from "../inventory/asset.js";
import { sameNames } from "../inventory/names.js";
import { DAY } from "../runtime/clock.js";
import type { Subject } from "../x509/subject.js";
import type { Progress, TrackedAsset } from "./records.js";

/** With only an imported expiry, the lifetime is unknown. */
const IMPORTED_LEAD = 30 * DAY;

export interface Verdict {
  readonly due: boolean;
  readonly reason: string;
  /** When an asset that is not due will be. */
  readonly renewsAt?: Date;
}

/** The instant at which a third of the lifetime is left. */
export function renewalTime(notBefore: Date, notAfter: Date): Date {
  return new Date(notAfter.getTime() - (notAfter.getTime() - notBefore.getTime()) / 3);
}

export function judge(asset: TrackedAsset, subject: Subject, progress: Progress | undefined, now: number): Verdict {
  const due = (reason: string) => ({ due: true, reason });
  const { certificate, imported_for } = asset;
  const expiry = expiryOf(asset);
  if (progress) {
    return due(
      progress.chain && progress.phase === "staging"
        ? "an issued certificate is waiting to be installed"
        : "an earlier attempt is unfinished",
    );
  }
  if (!expiry) return due("no known expiry");
  const present = certificate ?? imported_for;
  if (present && !sameNames(present.names, subject.names)) return due("its names changed");
  if (imported_for && imported_for.key_type !== subject.keyType) return due("its key type changed");
  if (certificate && certificate.key_type !== subject.keyType) {
    return due(`its key type changed from ${certificate.key_type} to ${subject.keyType}`);
  }
  if (expiry.getTime() <= now) return due("expired");
  const renewsAt = certificate
    ? renewalTime(new Date(certificate.not_before), expiry)
    : new Date(expiry.getTime() - IMPORTED_LEAD);
  if (renewsAt.getTime() <= now) {
    return due(certificate ? "a third or less of its lifetime is left" : "expires within 30 days");
  }
  return { due: false, reason: `not due until ${renewsAt.toISOString().slice(0, 10)}`, renewsAt };
}

/** The fields that say how urgent an asset is, in a plan or an outcome. */
export function urgencyOf(asset: TrackedAsset | undefined, now: number): { expires?: string; days_left?: number } {
  const expiry = asset && expiryOf(asset);
  return expiry ? { expires: asset.certificate_expiration, days_left: Math.floor((expiry.getTime() - now) / DAY) } : {};
}
