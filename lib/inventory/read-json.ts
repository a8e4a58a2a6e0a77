import { type JSONVisitor, printParseErrorCode, visit } from "jsonc-parser";
import { fieldNamed, fieldsUnder } from "./columns.js";
import { quoted } from "./names.js";
import { BadRowsError } from "./rows.js";
import type { RowSink } from "./sink.js";

/** Numbers and booleans are kept as written, so that version 20.10 does not become 20.1. */
type Value = string | null | Value[] | Map<string, Value>;

interface Open {
  readonly value: Value[] | Map<string, Value>;
  readonly line: number;
  /** The list's items are rows, handed on one by one and not kept. */
  readonly holdsRows: boolean;
  key: string;
  wrapsRows: boolean;
}

interface Remainder {
  readonly rest: string;
  readonly firstLine: number;
}

const MAX_DEPTH = 32;
const MAX_VALUES_PER_ROW = 10_000;
const ROW_LISTS = /^(items|assets|value|data|results|rows|records|inventory)$/i;
const DYNAMODB_TYPES = ["S", "N", "BOOL", "L", "SS", "NS"];

/** Takes off DynamoDB's type tags, and what Windows PowerShell wraps around lists and dates. */
function unwrapped(value: Value): Value {
  if (Array.isArray(value)) return value.map(unwrapped);
  if (!(value instanceof Map)) return value;
  if (value.size === 1 && value.has("NULL")) return null;
  const type = value.size === 1 ? DYNAMODB_TYPES.find((tag) => value.has(tag)) : undefined;
  const inner = value.get(type ?? "value");
  return inner === undefined ? value : unwrapped(inner);
}

function readRow(value: Value, line: number, sink: RowSink): void {
  // As `aws dynamodb get-item` and a table's export to S3 have it.
  const row = value instanceof Map && value.size === 1 ? (value.get("Item") ?? value) : value;
  sink.attempt(() => {
    if (!(row instanceof Map)) throw new BadRowsError([{ line, message: "an asset must be an object" }]);
    const columns = fieldsUnder([...row.keys()], line, sink.ignored);
    const fields: Record<string, unknown> = {};
    for (const [index, cell] of [...row.values()].entries()) {
      const field = columns[index];
      if (field) fields[field] = unwrapped(cell);
    }
    sink.add({ line, fields });
  });
}

/** Reads one JSON document or several in a row, each an asset, a list of them or an object around such a list. */
export function readJson(text: string, sink: RowSink): void {
  const refusal = (line: number, message: string) => new BadRowsError([{ line, message }]);
  const open: Open[] = [];
  let values = 0;
  let nextPageLine: number | undefined;

  function begin(value: Open["value"], line: number) {
    const parent = open.at(-1);
    const isDocument = open.length === 0;
    const inWrapper =
      open.length === 1 &&
      parent?.value instanceof Map &&
      ROW_LISTS.test(parent.key) &&
      ![...parent.value.keys()].some((key) => fieldNamed(key) === "system_name");
    const holdsRows = Array.isArray(value) && (isDocument || inWrapper);
    if (holdsRows && parent) parent.wrapsRows = true;
    if (open.push({ value, line, holdsRows, key: "", wrapsRows: false }) > MAX_DEPTH) {
      throw refusal(line, `nested more than ${MAX_DEPTH} deep`);
    }
  }

  function place(value: Value, line: number) {
    const parent = open.at(-1);
    if (++values > MAX_VALUES_PER_ROW) throw refusal(line, `an asset has more than ${MAX_VALUES_PER_ROW} values`);
    if (!parent || parent.holdsRows) {
      values = 0;
      readRow(value, line, sink);
    } else if (Array.isArray(parent.value)) parent.value.push(value);
    else if (parent.value.has(parent.key)) throw refusal(line, `${quoted(parent.key)} is given twice`);
    else parent.value.set(parent.key, value);
  }

  function end() {
    const closed = open.pop();
    if (!closed || closed.holdsRows) return;
    const { value, line, wrapsRows } = closed;
    if (!wrapsRows || Array.isArray(value)) return place(value, line);
    if (value.has("system_name")) throw refusal(line, "holds both an asset's fields and a list of assets");
    values = 0;
    nextPageLine = value.get("LastEvaluatedKey") || value.get("NextToken") ? line : undefined;
  }

  /** Reads the first document, and gives what follows it. */
  function readDocument({ rest, firstLine }: Remainder): Remainder | undefined {
    let remainder: Remainder | undefined;
    const visitor: JSONVisitor = {
      onObjectBegin: (_offset, _length, line) => begin(new Map(), firstLine + line),
      onArrayBegin: (_offset, _length, line) => begin([], firstLine + line),
      onObjectEnd: end,
      onArrayEnd: end,
      onObjectProperty(key) {
        const parent = open.at(-1);
        if (parent) parent.key = key;
      },
      onLiteralValue(value: unknown, offset, length, line) {
        const written = typeof value === "string" || value === null ? value : rest.slice(offset, offset + length);
        place(written, firstLine + line);
      },
      onError(code, offset, _length, line) {
        const name = printParseErrorCode(code);
        if (name !== "EndOfFileExpected") throw refusal(firstLine + line, `not valid JSON (${name})`);
        remainder = { rest: rest.slice(rest[offset] === "," ? offset + 1 : offset), firstLine: firstLine + line };
      },
    };
    visit(rest, visitor, { allowTrailingComma: true, allowEmptyContent: true });
    return remainder;
  }

  let remainder: Remainder | undefined = { rest: text, firstLine: 1 };
  while (remainder) remainder = readDocument(remainder);
  if (nextPageLine !== undefined) {
    sink.warnings.push(
      `line ${nextPageLine}: this scan has a LastEvaluatedKey or NextToken, so the table holds more assets than the file; scan again without --max-items, --limit or --no-paginate`,
    );
  }
}
