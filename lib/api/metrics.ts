import { expiryOf } from "../inventory/asset.js";
import { DRIFT_KINDS, type Status } from "../rotation/status.js";
import { createMetrics } from "../runtime/metrics.js";
import { maySee } from "./assets/reach.js";
import type { Backend } from "./backend.js";
import type { Principal } from "./principal.js";
import { repliesOf } from "./traffic.js";

/** What is stored of the caller's assets, and this process's traffic. No device is contacted. */
export async function metricsFor(principal: Principal, backend: Backend, { perAsset }: { perAsset: boolean }) {
  const assets: { system_name: string; expiry: number | undefined; status: Status | undefined }[] = [];
  let malformed = 0;
  for await (const item of backend.wiring.inventory.scan()) {
    if (!("asset" in item)) malformed += principal.names ? 0 : 1;
    else if (maySee(principal, item.asset))
      assets.push({ system_name: item.key, expiry: expiryOf(item.asset)?.getTime(), status: item.asset.status });
  }
  const { gauge, counter, text } = createMetrics();
  const now = backend.wiring.services.clock.now();

  const replies = counter("http_replies_total", "Replies of this process, by status.");
  for (const [status, count] of repliesOf(backend)) replies({ status: String(status) }, count);
  gauge("assets", "Assets in the inventory.")({}, assets.length);
  const having = (test: (asset: (typeof assets)[number]) => unknown) => assets.filter(test).length;
  const troubled = gauge("assets_in_trouble", "Assets, by what is wrong with them.");
  troubled(
    { kind: "expired" },
    having(({ expiry = Infinity }) => expiry <= now),
  );
  troubled(
    { kind: "failing" },
    having(({ status }) => status?.failures),
  );
  troubled(
    { kind: "drifted" },
    having(({ status }) => status?.observed?.drift.length),
  );
  troubled({ kind: "malformed" }, malformed);
  if (!perAsset) return text();

  const expires = gauge("certificate_expiry_timestamp_seconds", "When the asset's recorded certificate expires.");
  for (const { system_name, expiry } of assets) if (expiry !== undefined) expires({ system_name }, expiry / 1000);
  const drifted = gauge("drift", "1 for each kind of drift that the last check found.");
  for (const { system_name, status } of assets) {
    const drift = status?.observed?.drift ?? [];
    for (const kind of DRIFT_KINDS) if (drift.some((each) => each.kind === kind)) drifted({ system_name, kind }, 1);
  }
  return text();
}
