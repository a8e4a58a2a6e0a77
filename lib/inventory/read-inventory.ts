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

export { MAX_NAMES } from "./asset.js";
export type { DateOrder } from "./dates.js";
export { assetFromRow, BadRowsError, type InventoryRow, type RowProblem, systemNameOf } from "./rows.js";
export { MAX_ROWS } from "./sink.js";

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
  const isJson = /^\s*(\{|\[\s*([[\]{"\d/]|null|$)|\/[/*])/.test(text);
  (isJson ? readJson : readCsv)(text, sink);
}

function warnOfGuess(guessed: string, { rows, warnings }: RowSink): void {
  for (const { line, fields } of rows) {
    const found = Object.entries(fields).find(([, value]) => /\P{ASCII}/u.test(String(value)));
    if (!found) continue;
    warnings.push(
      `line ${line}: ${found[0]}: the file is not UTF-8 and does not name its code page; as ${guessed} this reads ${quoted(String(found[1]))}. If that is wrong, import again with --encoding`,
    );
    return;
  }
}

/** The order for ambiguous dates, if the file's other dates all agree on one. */
function inferDateOrder({ rows, warnings }: RowSink): DateOrder | undefined {
  const dateOf = ({ fields }: InventoryRow) => trimmed(String(fields.certificate_expiration));
  const ambiguous = rows.find((row) => isAmbiguous(dateOf(row)));
  if (!ambiguous) return undefined;
  const [order, other] = new Set(rows.flatMap((row) => orderShownBy(dateOf(row)) ?? []));
  if (order === undefined || other !== undefined) return undefined;
  warnings.push(
    `line ${ambiguous.line}: certificate_expiration: ${quoted(dateOf(ambiguous))} is ambiguous, and was read ${order === "dmy" ? "day" : "month"} first like the file's other dates; --date-order says otherwise`,
  );
  return order;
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

function distinctRows(sink: RowSink, dateOrder: DateOrder | undefined): InventoryRow[] {
  const byName = new Map<unknown, InventoryRow>();
  // Each raw row is dropped once it is read, so that a large file is held only once.
  const pending = sink.rows.reverse();
  const readNext = (raw: InventoryRow) => {
    const row = readFields(raw, dateOrder);
    const name = row.fields.system_name;
    const earlier = byName.get(name) ?? row;
    byName.set(name, earlier);
    if (earlier === row) return;
    const differing = FIELD_NAMES.find((field) => !isDeepStrictEqual(earlier.fields[field], row.fields[field]));
    if (differing === undefined) return;
    const message = `${name} is also on line ${earlier.line}, with another ${differing}`;
    sink.refuse({ line: row.line, field: "system_name", message });
  };
  for (let raw = pending.pop(); raw; raw = pending.pop()) sink.attempt(readNext.bind(null, raw));
  return [...byName.values()];
}

/** Reads an inventory file in any of its formats. Throws one `InputError` that lists the bad rows. */
export function readInventory(bytes: Uint8Array, { encoding, dateOrder }: ReadOptions = {}): Inventory {
  refuseUnreadable(bytes);
  const { text, guessed } = decodeText(bytes, { encoding });
  const sink = new RowSink();
  readRows(text, sink);
  if (guessed) warnOfGuess(guessed, sink);
  const rows = distinctRows(sink, dateOrder ?? inferDateOrder(sink));
  if (sink.problems.length > 0) throw new BadRowsError(sink.problems);

  const { warnings, ignored } = sink;
  if (ignored.size > 0) {
    const names = [...ignored].slice(0, 20).join(", ");
    warnings.push(`ignored columns that are not asset fields: ${names}${ignored.size > 20 ? " and more" : ""}`);
  }
  if (rows.length === 0) warnings.push("the inventory lists no assets");
  return { rows, warnings };
}
