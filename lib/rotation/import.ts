import {
  assetFromRow,
  BadRowsError,
  type ReadOptions,
  type RowProblem,
  readInventory,
  systemNameOf,
} from "../inventory/read-inventory.js";
import { InputError } from "../runtime/errors.js";
import type { Inventory, SaveCounts } from "./inventory.js";

export type ImportOptions = ReadOptions;

export interface ImportResult extends SaveCounts {
  readonly warnings: readonly string[];
}

export async function importInventory(
  file: Uint8Array,
  inventory: Inventory,
  options?: ImportOptions,
): Promise<ImportResult> {
  const { rows, warnings } = readInventory(file, options);
  const byName = new Map(rows.map((row) => [systemNameOf(row), row]));
  return { ...(await inventory.save(byName, assetFromRow)), warnings };
}

/** One asset passes the same checks as a row of a file, with no line to name. */
export async function saveAsset(
  fields: Readonly<Record<string, unknown>>,
  inventory: Inventory,
): Promise<ImportResult> {
  try {
    return await importInventory(Buffer.from(JSON.stringify([fields])), inventory);
  } catch (error) {
    if (!(error instanceof BadRowsError)) throw error;
    const describe = ({ field, message }: RowProblem) => (field ? `${field}: ${message}` : message);
    throw new InputError(error.problems.map(describe).join("; "), { cause: error });
  }
}
