import { z } from "zod";
import { Collection } from "../rotation/collection.js";
import type { Outcome } from "../rotation/outcome.js";
import type { Store } from "../rotation/store.js";
import { mapConcurrently } from "../runtime/semaphore.js";
import type { Wiring } from "./wiring.js";

// Which assets have changed lately, so that a process that keeps a copy of the fleet reads only those again.

/** So many of the longest names still fit a DynamoDB item. */
export const CHANGES_KEPT = 1000;
const KEY = "assets";

/** `count` changes have been made in all, and `names` are the last of them. */
const changesSchema = z.object({ count: z.int(), names: z.array(z.string()) });
const changesIn = (store: Store) => new Collection(store, "changes", changesSchema);

/** Call it after the write. It never throws: the change has been made, and copies are read anew before long. */
export async function noteChanged(changed: readonly string[] | "any", store: Store): Promise<void> {
  if (changed.length === 0) return;
  const noted = changesIn(store).update(KEY, ({ count, names } = { count: 0, names: [] }) =>
    changed === "any"
      ? { count: count + 1, names: [] }
      : { count: count + changed.length, names: [...names, ...changed].slice(-CHANGES_KEPT) },
  );
  await noted.catch(() => {});
}

export interface Changes {
  /** Where the next look starts. */
  readonly position: number;
  /** `undefined`: too many to tell. */
  readonly names: readonly string[] | undefined;
}

export async function changesSince(position: number, store: Store): Promise<Changes> {
  const { count = 0, names = [] } = changesSchema.safeParse((await store.get("changes", KEY))?.value).data ?? {};
  const behind = count - position;
  const known = behind >= 0 && behind <= names.length;
  return { position: count, names: known ? [...new Set(names.slice(names.length - behind))] : undefined };
}

/** Notes the assets that a run has worked on. It never throws. */
export async function noteOutcomes(outcomes: readonly Outcome[], wiring: Wiring): Promise<void> {
  const touched = outcomes.filter(({ attempt, revoked }) => attempt ?? revoked);
  const failed = touched.filter(({ status }) => status === "failed");
  await mapConcurrently(failed, 16, ({ system_name }) => markFailing(system_name, wiring).catch(() => {}));
  await noteChanged(
    touched.map(({ system_name }) => system_name),
    wiring.store,
  );
}

/** A CA's outage or an interruption counts towards no back-off, but the asset's last attempt has failed all the same. */
async function markFailing(name: string, { inventory, records }: Wiring): Promise<void> {
  const [last] = await records.attempts(name).last(1);
  if (last?.value.status !== "failed") return;
  const uncounted = { count: 0, last_at: last.value.started_at, digest: "", after_switch: false };
  await inventory.updateStatus(name, ({ failures = uncounted }) => ({ failures }));
}
