import { endJob, isUnfinished, jobResultSchema, jobsIn, resultsOf, storeResults } from "../engine/jobs.js";
import { countsOf } from "../engine/run-log.js";
import type { Wiring } from "../engine/wiring.js";
import { platforms } from "../platforms/registry.js";
import type { Actor } from "../rotation/audit/audit.js";
import { Collection } from "../rotation/collection.js";
import type { RunReport } from "../rotation/outcome.js";
import { inventoryFields } from "../rotation/records.js";
import { mapConcurrently } from "../runtime/semaphore.js";
import { MAX_BATCH_SIZE } from "./batches.js";
import { CHECK, SIGN } from "./contract.js";
import { type Errand, expiry, type Run, runsIn } from "./runs.js";

// An errand is a task's work other than a rotation or the scheduled check.

interface Assigned {
  readonly platform: string;
  readonly errand: Errand;
}

/** Only a platform's own task can log in to its devices. Any task can say why an asset has no platform. */
async function byPlatform(names: readonly string[], wiring: Wiring): Promise<Assigned[]> {
  const { assign, inventory } = await wiring.context();
  const anyPlatform = platforms[0]?.name ?? "";
  const assets =
    names.length > 0
      ? (await mapConcurrently(names, 8, (name) => inventory.get(name))).flatMap((asset) => asset ?? [])
      : await inventory.list(() => {});
  const groups = new Map<string, string[]>();
  for (const asset of assets) {
    let platform: string;
    try {
      platform = assign(inventoryFields(asset)).platform;
    } catch {
      platform = anyPlatform;
    }
    const group = groups.get(platform) ?? [];
    groups.set(platform, group);
    group.push(asset.system_name);
  }
  if (groups.size === 0) return [{ platform: anyPlatform, errand: { type: "doctor", assets: names } }];
  return [...groups].flatMap(([platform, all]) =>
    Array.from({ length: Math.ceil(all.length / MAX_BATCH_SIZE) }, (_, index) => ({
      platform,
      errand: { type: "doctor" as const, assets: all.slice(index * MAX_BATCH_SIZE, (index + 1) * MAX_BATCH_SIZE) },
    })),
  );
}

/** Stores the batches that do this errand in the run. */
export async function storeErrand(wiring: Wiring, run: string, errand: Errand, actor: Actor): Promise<Run["batches"]> {
  const assigned =
    errand.type === "doctor"
      ? await byPlatform(errand.assets, wiring)
      : [{ platform: errand.type === "check" ? CHECK : SIGN, errand }];
  const common = { assets: [], force: false, fresh: false, actor, ...expiry(wiring.services.clock.now()) };
  return mapConcurrently([...assigned.entries()], 8, async ([index, each]) => {
    const id = each.platform === CHECK ? CHECK : `errand-${index + 1}`;
    await runsIn(wiring.store)
      .batches(run)
      .put(id, { ...common, ...each }, undefined);
    return { id, platform: each.platform };
  });
}

/** Ends the API's job that this execution was started for, unless its task has. */
export async function settleJob({ id, results, problem }: RunReport, wiring: Wiring): Promise<void> {
  const { store } = wiring;
  const record = await jobsIn(store).get(id);
  if (!record || !isUnfinished(record)) return;
  const { job } = record;
  if (job.type !== "check") await storeResults(record, results, wiring);

  const seen = new Set<string>();
  for await (const { value } of new Collection(store, resultsOf(id), jobResultSchema).all()) {
    for (const { status } of "findings" in value ? value.findings : [value]) seen.add(status);
  }
  const error = problem && { message: problem.message, fix: problem.fix ?? "See the execution." };
  const failed = error !== undefined || seen.has("failed") || seen.has("fail");
  if (job.type === "revoke" && !failed) {
    const revoked = (await wiring.records.issued.get(job.fingerprint))?.revocation;
    return endJob(id, { status: revoked ? "succeeded" : "deferred" }, wiring);
  }
  const status = failed ? "failed" : seen.has("deferred") ? "deferred" : "succeeded";
  await endJob(id, { status, error, counts: job.type === "rotate" ? countsOf(results) : undefined }, wiring);
}
