import type { Chain } from "../../x509/chain.js";
import type { Failure, Outcome } from "../outcome.js";
import type { TrackedAsset } from "../records.js";
import { servedUntil, urgencyAt } from "../timing/due.js";
import type { Drift, Observed } from "./drift.js";

export interface CheckResult {
  readonly system_name: string;
  /** `busy`: it was being switched or changed, so nothing was recorded. `failed`: it could not be checked. */
  readonly status: "ok" | "drift" | "busy" | "failed";
  readonly drift: readonly Drift[];
  /** Of what it serves, or was last known to. */
  readonly fingerprint?: string | undefined;
  readonly expires?: string | undefined;
  readonly days_left?: number | undefined;
  /** It serves a valid certificate that someone else installed, which is left until it is due. */
  readonly foreign?: boolean;
  /** Why the next run replaces what it serves. */
  readonly replace?: string | undefined;
  readonly error?: Failure;
}

/** With nothing `observed`, the asset was busy. */
export function resultOf(
  asset: TrackedAsset,
  observed: Observed | undefined,
  now: number,
  served?: Chain,
): CheckResult {
  const { system_name } = asset;
  const urgency = urgencyAt(served?.notAfter ?? servedUntil(asset), now);
  if (!observed) return { system_name, status: "busy", drift: [], ...urgency };
  const { drift, fingerprint, foreign, replace } = observed;
  const status = drift.length > 0 ? "drift" : "ok";
  return { system_name, status, drift, fingerprint, ...urgency, ...(foreign && { foreign: true }), replace };
}

/** What happens next, or what the operator should do. */
export function adviceOn({ drift, foreign, replace }: CheckResult): string {
  if (replace) return "The next run replaces it.";
  const has = (wanted: Drift["kind"]) => drift.some(({ kind }) => kind === wanted);
  if (has("unreachable")) return "Check that the service is up and can be reached, or correct verify_address.";
  if (foreign && !has("near_expiry"))
    return "It is valid, and is left until it is due. `certwheel rotate` replaces it now.";
  return "See in `certwheel plan` and `certwheel history` why it has not been renewed.";
}

/** The result as the alerts take it. */
export function outcomeOfCheck(result: CheckResult): Outcome {
  const { system_name, status, drift, expires, days_left } = result;
  const known = { system_name, expires, days_left };
  if (status === "ok") return { ...known, status: "skipped", reason: "no drift" };
  if (status === "busy") return { ...known, status: "deferred", reason: "a rotation is under way" };
  const message = drift.map((each) => each.message).join("; ");
  return { ...known, status: "failed", error: result.error ?? { stage: "check", message, fix: adviceOn(result) } };
}
