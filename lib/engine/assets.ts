import { concerning } from "../rotation/audit/audit.js";
import type { ImportOptions, ImportResult } from "../rotation/import.js";
import type { Status } from "../rotation/status.js";
import { InputError } from "../runtime/errors.js";
import { noteChanged } from "./changes.js";
import type { Wiring } from "./wiring.js";

// An operator's changes to the inventory. Each is audited, and noted for those who keep a copy of the fleet.

export interface PauseTerms {
  readonly reason: string;
  readonly until?: Date | undefined;
}

async function saved(result: ImportResult, { store }: Wiring): Promise<ImportResult> {
  if (result.added + result.updated > 0) await noteChanged("any", store);
  return result;
}

export async function importAssets(wiring: Wiring, file: Uint8Array, options?: ImportOptions): Promise<ImportResult> {
  const { importInventory } = await import("../rotation/import.js");
  return saved(await importInventory(file, wiring, options), wiring);
}

export async function saveAsset(wiring: Wiring, fields: Readonly<Record<string, unknown>>): Promise<ImportResult> {
  const { saveAsset: save } = await import("../rotation/import.js");
  return saved(await save(fields, wiring), wiring);
}

export async function removeAssets(
  { inventory, trail, store }: Wiring,
  typed: readonly string[],
  options?: { force?: boolean },
): Promise<string[]> {
  const names = await inventory.resolve(typed);
  const act = concerning("asset.remove", names, "inventory", { force: options?.force });
  await trail.record(act, () => inventory.remove(names, options));
  await noteChanged(names, store);
  return names;
}

export async function pause(
  wiring: Wiring,
  typed: readonly string[],
  { reason, until }: PauseTerms,
): Promise<string[]> {
  const now = wiring.services.clock.now();
  if (!/^\P{Cc}{1,255}$/u.test(reason.trim()))
    throw new InputError("A pause needs a reason: one line of at most 255 characters.");
  if (until && until.getTime() <= now) throw new InputError(`${until.toISOString()} has passed already.`);
  return setPause(wiring, typed, {
    reason: reason.trim(),
    since: new Date(now).toISOString(),
    until: until?.toISOString(),
  });
}

export async function setPause(
  { inventory, trail, store }: Wiring,
  typed: readonly string[],
  paused: Status["paused"],
): Promise<string[]> {
  const names = await inventory.resolve(typed);
  const details = paused && { reason: paused.reason, until: paused.until };
  await trail.record(concerning(paused ? "asset.pause" : "asset.resume", names, "inventory", details), async () => {
    for (const name of names) await inventory.updateStatus(name, () => ({ paused }));
  });
  await noteChanged(names, store);
  return names;
}
