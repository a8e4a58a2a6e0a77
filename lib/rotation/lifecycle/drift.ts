import { namesOf } from "../../inventory/asset.js";
import { covers } from "../../inventory/names.js";
import { type Chain, describeChain } from "../../x509/chain.js";
import type { TrackedAsset } from "../records.js";
import type { Status } from "../status.js";
import { renewalTime } from "../timing/due.js";
import type { Sighting } from "./sighting.js";

export type Observed = NonNullable<Status["observed"]>;
export type Drift = Observed["drift"][number];

/** One certificate that an asset serves, and what is known of it. */
export interface Found {
  readonly chain: Chain;
  readonly sightings: readonly Sighting[];
  /** `earlier`: issued for this asset, but not the one that is recorded. */
  readonly origin: "recorded" | "earlier" | "foreign";
  /** How it is known to be revoked. */
  readonly revoked: string | undefined;
}

/** A window this much of the lifetime ahead of the usual one is no ordinary window. */
const EARLY = 0.05;

/** Whether the CA has moved the recorded certificate's window into the past, rather than time having passed it. */
export function isRecalled({ certificate, status }: TrackedAsset, now: number): boolean {
  const window = status?.renewal?.window;
  if (!certificate || !window) return false;
  const [from, to] = [new Date(certificate.not_before), new Date(certificate.not_after)];
  const usual = renewalTime(from, to).getTime() - (to.getTime() - from.getTime()) * EARLY;
  return Date.parse(window.end) <= Math.min(now, usual);
}

/** What to record of an asset. Where some name went unanswered, whatever was known stands beside what was seen. */
export function observe(
  asset: TrackedAsset,
  found: readonly Found[],
  unreachable: string | undefined,
  now: number,
): Observed {
  const judged = found.map((each) => judge(each, asset, now));
  const drift = judged.flatMap((each) => each.drift);
  const replace = judged.find((each) => each.replace)?.replace;
  const at = new Date(now).toISOString();
  const fingerprint = found[0]?.chain.fingerprint;
  if (unreachable) {
    const known = asset.status?.observed;
    const silence: Drift = { kind: "unreachable", message: unreachable };
    if (replace) return { at, fingerprint, replace, drift: [silence, ...drift] };
    const earlier = known?.drift.filter(({ kind }) => kind !== "unreachable") ?? [];
    return { ...known, at, drift: [silence, ...(drift.length > 0 ? drift : earlier)] };
  }
  // With several, the one that runs out first says when the asset is due.
  const [soonest] = found.map(({ chain }) => chain).sort((a, b) => a.notAfter.getTime() - b.notAfter.getTime());
  const foreign = soonest && !replace && found.some(({ origin }) => origin === "foreign") ? soonest : undefined;
  return {
    at,
    fingerprint,
    drift,
    ...(replace && { replace }),
    ...(foreign && {
      foreign: {
        issuer: foreign.issuer,
        names: foreign.names,
        not_before: foreign.notBefore.toISOString(),
        not_after: foreign.notAfter.toISOString(),
      },
    }),
  };
}

/** The messages hold no count of days, so that an alert can tell that nothing has changed. */
function judge({ chain, sightings, origin, revoked }: Found, asset: TrackedAsset, now: number) {
  const drift: Drift[] = [];
  const faults: string[] = [];
  const note = (kind: Drift["kind"], message: string, fault?: string) => {
    drift.push({ kind, message });
    if (fault) faults.push(fault);
  };
  const [end, day] = [chain.notAfter.getTime(), chain.notAfter.toISOString().slice(0, 10)];
  const which = describeChain(chain);

  if (revoked) note("revoked", revoked, "it serves a certificate that is revoked");
  if (origin === "earlier") {
    const fault = "it serves an earlier certificate";
    note("other_certificate", `${fault} of certwheel's, ${which}`, fault);
  } else if (origin === "foreign" && asset.certificate) {
    note("other_certificate", `it serves a certificate that certwheel did not install, ${which}`);
  }
  const missing = namesOf(asset).filter((name) => !covers(chain, name));
  if (missing.length > 0) {
    const message = `a certificate that it serves does not cover ${missing.join(", ")}`;
    note("missing_name", message, "it serves a certificate that lacks one of its names");
  }
  const untrusted = sightings.find(({ trusted, name }) => !trusted && covers(chain, name));
  if (end <= now) note("near_expiry", `the certificate expired on ${day}`, "it serves an expired certificate");
  else {
    if (untrusted) {
      note("broken_chain", `clients would refuse it: ${untrusted.problem}`, "it serves a chain that clients refuse");
    }
    const allowed = end - renewalTime(chain.notBefore, chain.notAfter).getTime();
    if (end - now < allowed / 2) note("near_expiry", `the certificate expires on ${day}, and is overdue for renewal`);
  }
  return { drift, replace: faults[0] };
}
