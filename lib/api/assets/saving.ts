import { createHash } from "node:crypto";
import { noteChanged } from "../../engine/changes.js";
import type { Wiring } from "../../engine/wiring.js";
import type { Asset } from "../../inventory/asset.js";
import { type ReadOptions, readInventory } from "../../inventory/read-inventory.js";
import { BadRowsError, type InventoryRow, type RowProblem, systemNameOf } from "../../inventory/rows.js";
import type { Actor } from "../../rotation/audit/audit.js";
import type { ImportResult } from "../../rotation/import.js";
import type { SaveCounts } from "../../rotation/inventory.js";
import { inventoryFields, type TrackedAsset, trackedAssetSchema, withFields } from "../../rotation/records.js";
import { ASSETS } from "../../rotation/store.js";
import { type Principal, requireNames } from "../principal.js";
import { blaming, Problem } from "../problem.js";
import { assetFor, notInInventory } from "./reach.js";
import { type Build, rulesFor } from "./rules.js";

const MAX_LISTED = 1000;

interface Saver {
  readonly principal: Principal;
  readonly actor: Actor;
  readonly wiring: Wiring;
}

/** Whether it exists is decided in the write itself, so of two that create one asset only one succeeds. */
export async function saveOne(
  mode: "create" | "update",
  fields: Readonly<Record<string, unknown>>,
  { principal, actor, wiring }: Saver,
): Promise<TrackedAsset> {
  try {
    const [row] = readInventory(Buffer.from(JSON.stringify([fields]))).rows;
    if (!row) throw new Problem(400, "The body is not an asset.");
    const name = systemNameOf(row);
    const build = await rulesFor(principal, wiring);
    const checked: Build = (given, existing) => {
      blaming("system_name", () => {
        requireNames(principal, [name]);
        if (mode === "update" && !existing) throw notInInventory(name);
        if (mode === "create" && existing)
          throw new Problem(409, `${name} is in the inventory already.`, { fix: "Change it with PUT." });
      });
      return build(given, existing);
    };
    const entry = { actor, action: `asset.${mode}`, resource: name, details: { fields: JSON.stringify(row.fields) } };
    await wiring.audit.record(entry, () => wiring.inventory.save(new Map([[name, row]]), checked));
    await noteChanged([name], wiring.store);
    return await assetFor(name, principal, wiring);
  } catch (error) {
    if (!(error instanceof BadRowsError)) throw error;
    const errors = error.problems.map(({ field = "", message }) => ({ field, message }));
    const listed = errors.map(({ field, message }) => (field ? `${field}: ${message}` : message));
    throw new Problem(400, `The asset is not valid: ${listed.join("; ")}`, { errors });
  }
}

export interface Imported extends ImportResult {
  readonly dry_run: boolean;
  readonly changes: readonly { system_name: string; line: number; change: "added" | "updated"; fields: string[] }[];
}

/** Every row or none. A dry run makes the same checks, and stores nothing. */
export async function importFile(
  file: Buffer,
  { dryRun, ...options }: ReadOptions & { dryRun: boolean },
  { principal, actor, wiring }: Saver,
): Promise<Imported> {
  try {
    const { rows, warnings } = readInventory(file, options);
    const byName = new Map(rows.map((row) => [systemNameOf(row), row]));
    const build = await rulesFor(principal, wiring);
    const previewed = await preview(byName, build, wiring);
    if (dryRun) return { ...previewed, warnings, dry_run: true };
    const details = { sha256: createHash("sha256").update(file).digest("hex") };
    const results = new Map<string, keyof SaveCounts>();
    const resources = [...byName.keys()];
    const changed = () => resources.filter((name) => results.get(name) !== "unchanged");
    const counts = await wiring.audit.as(actor).record(
      { action: "asset.import", resource: "inventory", resources, details },
      () => wiring.inventory.save(byName, build, results),
      (saved) => ({ details: { ...saved }, resources: changed() }),
    );
    await noteChanged(changed(), wiring.store);
    return { ...previewed, ...counts, warnings, dry_run: false };
  } catch (error) {
    throw error instanceof BadRowsError ? badRows(400, error.problems) : error;
  }
}

async function preview(rows: ReadonlyMap<string, InventoryRow>, build: Build, { store }: Wiring) {
  const counts = { added: 0, updated: 0, unchanged: 0 };
  const changes: Imported["changes"][number][] = [];
  const problems: RowProblem[] = [];
  let status = 400;
  // It writes nothing, and is the one way to read many keys at once.
  await store.updateMany(ASSETS, rows, (row, stored) => {
    const { line } = row;
    const tracked = stored && trackedAssetSchema.safeParse(stored).data;
    const before = tracked && inventoryFields(tracked);
    try {
      const built = build(row, before);
      const fields = differences(before, tracked ? inventoryFields(withFields(tracked, built)) : built);
      const change = fields.length === 0 ? "unchanged" : stored ? "updated" : "added";
      counts[change]++;
      if (change !== "unchanged") changes.push({ system_name: built.system_name, line, change, fields });
    } catch (error) {
      if (error instanceof BadRowsError) problems.push(...error.problems);
      else if (error instanceof Problem) {
        status = Math.max(status, error.status);
        problems.push({ line, field: error.extras.errors?.[0]?.field, message: error.message });
      } else throw error;
    }
    return undefined;
  });
  if (problems.length > 0) throw badRows(status, problems);
  return { ...counts, changes: changes.sort((a, b) => a.line - b.line).slice(0, MAX_LISTED) };
}

function differences(before: Readonly<Record<string, unknown>> = {}, after: Asset): string[] {
  const now: Readonly<Record<string, unknown>> = after;
  return Object.keys({ ...before, ...now }).filter((key) => JSON.stringify(before[key]) !== JSON.stringify(now[key]));
}

function badRows(status: number, problems: readonly RowProblem[]): Problem {
  const { message, fix } = new BadRowsError(problems);
  const errors = problems
    .toSorted((a, b) => a.line - b.line)
    .slice(0, MAX_LISTED)
    .map(({ line, field = "", message: text }) => ({ line, field, message: text.slice(0, 500) }));
  return new Problem(status, message, { fix, errors });
}
