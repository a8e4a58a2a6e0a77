import type { Asset } from "./asset.js";
import { csvCell } from "./formula-escape.js";
import { FIELD_NAMES } from "./rows.js";

export const INVENTORY_FORMATS = ["csv", "json", "jsonl"] as const;
export type InventoryFormat = (typeof INVENTORY_FORMATS)[number];

function cell(value: string | readonly string[] = ""): string {
  return csvCell(typeof value === "string" ? value : value.join(" "));
}

/** Assets as a file that `readInventory` reads back unchanged. */
export function writeInventory(assets: readonly Asset[], format: InventoryFormat): string {
  if (format === "json") return `${JSON.stringify(assets, FIELD_NAMES, 2)}\n`;
  if (format === "jsonl") return assets.map((asset) => `${JSON.stringify(asset, FIELD_NAMES)}\n`).join("");
  const rows = assets.map((asset) => FIELD_NAMES.map((name) => cell(asset[name])).join(","));
  return `${[FIELD_NAMES.join(","), ...rows].join("\n")}\n`;
}
