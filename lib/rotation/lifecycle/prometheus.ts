import { createMetrics } from "../../runtime/metrics.js";
import { DRIFT_KINDS } from "../status.js";
import type { CheckResult } from "./check-result.js";

export function exposition(results: readonly CheckResult[], now: number): string {
  const { gauge, text } = createMetrics();
  gauge("check_timestamp_seconds", "When the check ended.")({}, Math.floor(now / 1000));
  const assets = gauge("check_assets", "Assets, by how their check came out.");
  for (const status of ["ok", "drift", "busy", "failed"]) {
    assets({ status }, results.filter((result) => result.status === status).length);
  }
  const ok = gauge("asset_ok", "0 if the asset has drifted or could not be checked.");
  for (const { system_name, status } of results) ok({ system_name }, Number(status === "ok" || status === "busy"));
  const expiry = gauge("certificate_expiry_timestamp_seconds", "When the certificate that the asset serves expires.");
  for (const { system_name, expires } of results)
    if (expires) expiry({ system_name }, Date.parse(`${expires}Z`) / 1000);
  const drifted = gauge("drift", "1 for each kind of drift that the asset has.");
  for (const { system_name, drift } of results) {
    for (const kind of DRIFT_KINDS) if (drift.some((each) => each.kind === kind)) drifted({ system_name, kind }, 1);
  }
  return text();
}
