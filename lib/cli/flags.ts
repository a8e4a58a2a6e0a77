import { InvalidArgumentError, Option } from "commander";
import type { InventoryFormat } from "../inventory/write-inventory.js";

// Not imported, or `--help` would load the asset schema.
const INVENTORY_FORMATS: readonly InventoryFormat[] = ["csv", "json", "jsonl"];

export interface InventoryFormatFlags {
  readonly format?: InventoryFormat;
  readonly json?: boolean;
}

export function inventoryFormatOption(): Option {
  return new Option("--format <format>", "default: by the file's ending, else csv").choices(INVENTORY_FORMATS);
}

export function inventoryFormatOf({ format, json }: InventoryFormatFlags, file: string | undefined): InventoryFormat {
  const byEnding = INVENTORY_FORMATS.find((ending) => file?.toLowerCase().endsWith(`.${ending}`));
  return format ?? (json ? "json" : (byEnding ?? "csv"));
}

export function countUpTo(most: number) {
  return (text: string): number => {
    if (/^[1-9]\d*$/.test(text) && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`It must be a whole number from 1 to ${most}.`);
  };
}
