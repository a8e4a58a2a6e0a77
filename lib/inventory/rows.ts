import type { z } from "zod";
import { InputError } from "../runtime/errors.js";
import { type Asset, assetFields, assetSchema } from "./asset.js";
import { normaliseHostName } from "./names.js";

export const FIELD_NAMES = assetFields.keyof().options;
export type FieldName = (typeof FIELD_NAMES)[number];

const MAX_LISTED_PROBLEMS = 20;

export interface InventoryRow {
  readonly line: number;
  /** Only the fields that the row mentions. `null` stands for an empty cell. */
  readonly fields: Record<string, unknown>;
}

export interface RowProblem {
  readonly line: number;
  readonly field?: string | undefined;
  readonly message: string;
}

/** Lists bad rows by line and field. `more` says that the search stopped before the end of the file. */
export class BadRowsError extends InputError {
  readonly problems: readonly RowProblem[];

  constructor(problems: readonly RowProblem[], { more = false } = {}) {
    const lines = problems
      .toSorted((a, b) => a.line - b.line)
      .slice(0, MAX_LISTED_PROBLEMS)
      .map(({ line, field, message }) => `line ${line}: ${field ? `${field}: ` : ""}${message}`);
    const unlisted = problems.length - lines.length;
    if (unlisted > 0) lines.push(`and ${more ? "at least " : ""}${unlisted} more`);
    super(lines.length > 1 ? ["the inventory has problems:", ...lines].join("\n  ") : lines.join(""), {
      fix: "Correct the file and import it again. Nothing was stored.",
    });
    this.problems = problems;
  }
}

function refusal(line: number, given: Record<string, unknown>, { issues }: z.ZodError): BadRowsError {
  return new BadRowsError(
    issues.map(({ path: [field], code, message }) => {
      if (typeof field !== "string") return { line, message };
      return { line, field, message: code === "invalid_type" && !(field in given) ? "is required" : message };
    }),
  );
}

function withoutEmpty(fields: Record<string, unknown>): Record<string, unknown> {
  const filled: Record<string, unknown> = {};
  for (const name in fields) if ((fields[name] ?? "") !== "") filled[name] = fields[name];
  return filled;
}

/** Lays a row over the stored asset: a field it does not mention stays, and an empty one returns to its default. */
export function assetFromRow({ line, fields }: InventoryRow, existing?: Asset): Asset {
  const merged = withoutEmpty(fields);
  for (const name of FIELD_NAMES) {
    if (fields[name] === undefined && existing?.[name] !== undefined) merged[name] = existing[name];
  }
  const { data, error } = assetSchema.safeParse(merged);
  if (error) throw refusal(line, merged, error);
  return data;
}

/** Checks what holds whatever is stored, and gives the fields that the row mentions in their normal form. */
export function checkRow({ line, fields }: InventoryRow): InventoryRow {
  const given = withoutEmpty(fields);
  if (!("host_platform" in fields)) given.host_platform = "stored";
  // The rules that span fields turn on the common name, which a stored asset may supply.
  const { data, error } = ("common_name" in fields ? assetSchema : assetFields).safeParse(given);
  if (error) throw refusal(line, given, error);
  const normal: Record<string, unknown> = {};
  for (const name of FIELD_NAMES) if (name in fields) normal[name] = name in given ? data[name] : null;
  return { line, fields: normal };
}

/** The key under which the row's asset is stored. */
export function systemNameOf(row: InventoryRow): string {
  return normaliseHostName(String(row.fields.system_name ?? ""));
}
