import { createHash } from "node:crypto";
import { type ReadOptions, readInventory } from "../inventory/read-inventory.js";
import { assetFromRow, BadRowsError, FIELD_NAMES, type RowProblem, systemNameOf } from "../inventory/rows.js";
import { InputError } from "../runtime/errors.js";
import { type Act, concerning, type Trail } from "./audit/audit.js";
import type { Inventory, SaveCounts } from "./inventory.js";

export type ImportOptions = ReadOptions;

export interface ImportResult extends SaveCounts {
  readonly warnings: readonly string[];
}

interface Destination {
  readonly inventory: Inventory;
  readonly trail: Trail;
}

export function importInventory(file: Uint8Array, into: Destination, options?: ImportOptions): Promise<ImportResult> {
  const details = { sha256: createHash("sha256").update(file).digest("hex") };
  return save(file, into, options, (resources) => ({
    action: "asset.import",
    resource: "inventory",
    resources,
    details,
  }));
}

/** The event names every row before the first is written, and afterwards only those that changed. */
async function save(
  file: Uint8Array,
  { inventory, trail }: Destination,
  options: ImportOptions | undefined,
  actOf: (names: string[]) => Act,
): Promise<ImportResult> {
  const { rows, warnings } = readInventory(file, options);
  const byName = new Map(rows.map((row) => [systemNameOf(row), row]));
  const names = [...byName.keys()];
  const results = new Map<string, keyof SaveCounts>();
  const counts = await trail.record(
    actOf(names),
    () => inventory.save(byName, assetFromRow, results),
    (details) => ({ details: { ...details }, resources: names.filter((name) => results.get(name) !== "unchanged") }),
  );
  return { ...counts, warnings };
}

/** One asset passes the same checks as a row of a file, with no line to name. */
export async function saveAsset(fields: Readonly<Record<string, unknown>>, into: Destination): Promise<ImportResult> {
  const details = { fields: JSON.stringify(fields, FIELD_NAMES) };
  try {
    const file = Buffer.from(JSON.stringify([fields]));
    return await save(file, into, undefined, (names) => concerning("asset.save", names, "inventory", details));
  } catch (error) {
    if (!(error instanceof BadRowsError)) throw error;
    const describe = ({ field, message }: RowProblem) => (field ? `${field}: ${message}` : message);
    throw new InputError(error.problems.map(describe).join("; "), { cause: error });
  }
}
