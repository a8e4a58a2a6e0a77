import { isDeepStrictEqual } from "node:util";
import { InputError } from "../runtime/errors.js";
import { decodeText } from "../runtime/text.js";
import { readCell, trimmed } from "./cells.js";
import { type DateOrder, isAmbiguous, orderShownBy } from "./dates.js";
import { quoted } from "./names.js";
import { readCsv } from "./read-csv.js";
import { readJson } from "./read-json.js";
import { BadRowsError, checkRow, FIELD_NAMES, type InventoryRow, type RowProblem } from "./rows.js";
import { RowSink } from "./sink.js";

export const MAX_INVENTORY_BYTES = 64 * 2 ** 20;

export interface ReadOptions {
  readonly encoding?: string | undefined;
  readonly dateOrder?: DateOrder | undefined;
}

export interface Inventory {
  /** One for each asset, in the file's order. */
  readonly rows: InventoryRow[];
  readonly warnings: string[];
}

const MAX_SHARED_VALUES = 10_000;
const SAVE_AS_CSV = 'Save the sheet as "CSV UTF-8" and import that.';
const BINARY_FORMATS = [
  { start: "PK\x03\x04", what: "an Excel workbook (xlsx) or another zip archive", fix: SAVE_AS_CSV },
  { start: "\xd0\xcf\x11\xe0", what: "an Excel workbook (xls) or another Office document", fix: SAVE_AS_CSV },
  { start: "\x1f\x8b", what: "compressed with gzip", fix: "Unpack it first." },
];

function refuseUnreadable(bytes: Uint8Array): void {
  if (bytes.length > MAX_INVENTORY_BYTES) {
    throw new InputError(`the inventory is larger than the limit of ${MAX_INVENTORY_BYTES / 2 ** 20} MiB`, {
      fix: "Split it, and import each part.",
    });
  }
  const first = String.fromCharCode(...bytes.subarray(0, 4));
  const format = BINARY_FORMATS.find(({ start }) => first.startsWith(start));
  if (format) throw new InputError(`the inventory is ${format.what}, not CSV or JSON`, { fix: format.fix });
}

function readRows(text: string, sink: RowSink): void {
  const fix = "Give CSV, TSV, JSON or JSON Lines, with at least system_name and host_platform.";
  if (!/\S/.test(text)) throw new InputError("the inventory is empty", { fix });
  if (text.includes("\0")) throw new InputError("the inventory is not a text file", { fix });
  // A title above a table may start with a bracket too: "[Draft] Fleet".
  const isJson = /^\s*(\{|\[\s*([[\]{"/]|null|$)|\/[/*])/.test(text);
  (isJson ? readJson : readCsv)(text, sink);
}

/** A quick first reading, for what turns on the whole file: its length, its code page and the order of its dates. */
function survey(text: string, guessed: string | undefined, given: DateOrder | undefined) {
  const orders = new Set<DateOrder | undefined>();
  let ambiguousDate: string | undefined;
  let guessedText: string | undefined;
  const note = ({ line, fields }: InventoryRow) => {
    const date = trimmed(String(fields.certificate_expiration));
    orders.add(orderShownBy(date));
    if (isAmbiguous(date)) ambiguousDate ??= `line ${line}: certificate_expiration: ${quoted(date)} is ambiguous`;
    if (!guessed || guessedText) return;
    const [field, value] = Object.entries(fields).find(([, cell]) => /\P{ASCII}/u.test(String(cell))) ?? [];
    if (field) guessedText = `line ${line}: ${field}: read as ${guessed}, this is ${quoted(String(value))}`;
  };
  readRows(text, new RowSink(note));

  const warnings: string[] = [];
  if (guessedText) {
    warnings.push(
      `${guessedText}; the file is not UTF-8 and its code page is a guess, so pass --encoding if that is wrong`,
    );
  }
  orders.delete(undefined);
  if (given || !ambiguousDate || orders.size !== 1) return { dateOrder: given, warnings };
  const [dateOrder] = orders;
  const first = dateOrder === "dmy" ? "day" : "month";
  warnings.push(
    `${ambiguousDate}; it was read ${first} first like the other dates, so pass --date-order if that is wrong`,
  );
  return { dateOrder, warnings };
}

function readFields({ line, fields: cells }: InventoryRow, dateOrder: DateOrder | undefined): InventoryRow {
  const fields: Record<string, unknown> = {};
  const problems: RowProblem[] = [];
  const unread = new Set<string | undefined>();
  for (const field of FIELD_NAMES) {
    try {
      if (field in cells) fields[field] = readCell(field, cells[field], dateOrder);
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      problems.push({ line, field, message: error.message });
      unread.add(field);
    }
  }
  try {
    const row = checkRow({ line, fields });
    if (problems.length === 0) return row;
  } catch (error) {
    if (!(error instanceof BadRowsError)) throw error;
    problems.push(...error.problems.filter(({ field }) => !unread.has(field)));
  }
  throw new BadRowsError(problems);
}

/** Shares the values that repeat down a column, so that a large fleet fits in little memory. */
function compacted(row: InventoryRow, seen: Map<unknown, unknown>): InventoryRow {
  const { fields } = row;
  for (const field in fields) {
    const value = fields[field];
    if (Array.isArray(value)) fields[field] = value.slice();
    else if (field === "common_name" && value === fields.system_name) fields[field] = fields.system_name;
    else if (seen.has(value)) fields[field] = seen.get(value);
    else if (!field.endsWith("_name") && seen.size < MAX_SHARED_VALUES) seen.set(value, value);
  }
  return row;
}

function keepDistinct(byName: Map<unknown, InventoryRow>, seen: Map<unknown, unknown>, row: InventoryRow): void {
  const name = row.fields.system_name;
  const earlier = byName.get(name);
  if (!earlier) {
    byName.set(name, compacted(row, seen));
    return;
  }
  const differing = FIELD_NAMES.find((field) => !isDeepStrictEqual(earlier.fields[field], row.fields[field]));
  if (differing === undefined) return;
  const message = `${name} is also on line ${earlier.line}, with another ${differing}`;
  throw new BadRowsError([{ line: row.line, field: "system_name", message }]);
}

/** Reads an inventory file in any of its formats. Throws one `InputError` that lists the bad rows. */
export function readInventory(bytes: Uint8Array, { encoding, dateOrder }: ReadOptions = {}): Inventory {
  refuseUnreadable(bytes);
  const { text, guessed } = decodeText(bytes, { encoding });
  const surveyed = survey(text, guessed, dateOrder);
  const byName = new Map<unknown, InventoryRow>();
  const seen = new Map<unknown, unknown>();
  const sink = new RowSink((row) => keepDistinct(byName, seen, readFields(row, surveyed.dateOrder)));
  readRows(text, sink);
  if (sink.problems.length > 0) throw new BadRowsError(sink.problems);

  const { ignored } = sink;
  const rows = [...byName.values()];
  const warnings = [...surveyed.warnings, ...sink.warnings];
  if (ignored.size > 0) {
    const names = [...ignored].slice(0, 20).join(", ");
    warnings.push(`ignored columns that are not asset fields: ${names}${ignored.size > 20 ? " and more" : ""}`);
  }
  if (rows.length === 0) warnings.push("the inventory lists no assets");
  return { rows, warnings };
}
