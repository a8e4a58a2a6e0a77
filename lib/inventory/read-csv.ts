import { CsvError, parse } from "csv-parse/sync";
import { InputError } from "../runtime/errors.js";
import { fieldMeantBy, fieldNamed, fieldsUnder } from "./columns.js";
import { unescapeFormula } from "./formula-escape.js";
import { quoted } from "./names.js";
import { BadRowsError } from "./rows.js";
import type { RowSink } from "./sink.js";

const SEPARATORS = [",", ";", "\t", "|"];
const MAX_LINES_ABOVE_HEADER = 100;
const MAX_LINE_LENGTH = 2 ** 16;
const LENIENT = { relax_quotes: true, relax_column_count: true, trim: true, record_delimiter: "\n" };

function split(line: string, delimiter: string): string[] {
  try {
    return parse(line, { ...LENIENT, delimiter })[0] ?? [];
  } catch (error) {
    if (error instanceof CsvError) return [];
    throw error;
  }
}

/** The first line with a system_name column. Titles, PowerShell's `#TYPE` and Excel's `sep=` lie above it. */
function findHeader(text: string, ignored: Set<string>) {
  const lines = text.split("\n", MAX_LINES_ABOVE_HEADER + 1);
  const declared = /^"?sep=(.)/i.exec(text)?.[1];
  const candidates = lines.flatMap((content, index) =>
    (declared ? [declared, ...SEPARATORS] : SEPARATORS).map((delimiter) => {
      const headings = split(content, delimiter);
      return { line: index + 1, delimiter, headings, fields: headings.map(fieldNamed).filter(Boolean) };
    }),
  );
  const named = candidates.filter(({ fields }) => fields.includes("system_name"));
  const header = named.find(({ fields }) => fields.length > 1) ?? named[0];
  if (header) return { ...header, offset: lines.slice(0, header.line - 1).reduce((sum, l) => sum + l.length + 1, 0) };

  const likely = candidates.find(
    ({ fields, headings }) => fields.length > 0 || headings.some((h) => fieldMeantBy(h, [])),
  );
  if (likely) fieldsUnder(likely.headings, likely.line, ignored);
  throw new InputError(`${likely ? `line ${likely.line}: ` : ""}found no header row with a system_name column`, {
    fix: "Start the file with a row such as system_name,host_platform, or with the bracket of a JSON document.",
  });
}

/** Empties the lines that hold only separators, of which a spreadsheet may save a million. */
function tidyLines(text: string): string {
  const unix = text.includes("\r") ? text.replace(/\r\r\n|\r\n?/g, "\n") : text;
  for (let start = 0, line = 1; start < unix.length; line++) {
    const end = unix.indexOf("\n", start) + 1 || unix.length;
    if (end - start > MAX_LINE_LENGTH) {
      throw new BadRowsError([{ line, message: `longer than the limit of ${MAX_LINE_LENGTH} characters` }]);
    }
    start = end;
  }
  // DOS tools end a file with Ctrl-Z.
  return (unix.endsWith("\x1a") ? unix.slice(0, -1) : unix).replace(/(?<=\n)[,;|\t ]+(?=\n)/g, "");
}

function plainText(cell: string): string {
  // ="20.10" is how people keep a spreadsheet from reading text as a number.
  return /^="([^"]*)"$/.exec(cell)?.[1] ?? unescapeFormula(cell);
}

/** Reads CSV and its kin, whatever the separator. */
export function readCsv(source: string, sink: RowSink): void {
  const text = tidyLines(source);
  const { line: headerLine, offset, delimiter, headings } = findHeader(text, sink.ignored);
  const columns = fieldsUnder(headings, headerLine, sink.ignored);
  const unclosed = (line: number) => new BadRowsError([{ line, message: "a quote is not closed where its cell ends" }]);
  let lastLine = headerLine;

  function readRecord(cells: string[], line: number) {
    if (cells.some((cell) => cell.startsWith('"') && cell.includes("\n"))) throw unclosed(line);
    const filled = cells.filter((cell) => cell.trim() !== "").length;
    const isComment = cells[0]?.startsWith("#") && (filled === 1 || columns[0] === "system_name");
    // Files that were joined repeat their header.
    if (filled === 0 || isComment || headings.every((heading, index) => heading === cells[index]?.trim())) return;
    const fields: Record<string, unknown> = {};
    for (const [index, cell] of cells.entries()) {
      const field = columns[index];
      if (field) fields[field] = plainText(cell);
      else if (cell.trim() === "" || headings[index]) continue;
      else if (index < headings.findLastIndex(Boolean)) sink.ignored.add(`unnamed column ${index + 1}`);
      else {
        const message = `${quoted(cell)} lies beyond the last column; quote cells that hold ${quoted(delimiter)}`;
        return sink.refuse({ line, message });
      }
    }
    // A spreadsheet with a decimal comma takes 20.04 for a number.
    if (delimiter !== "," && typeof fields.os_version === "string") {
      fields.os_version = fields.os_version.replace(/^(\d+),(\d+)$/, "$1.$2");
    }
    sink.add({ line, fields });
  }

  try {
    parse(text.slice(offset), {
      ...LENIENT,
      delimiter,
      from: 2,
      skip_empty_lines: true,
      on_record(cells, { lines }) {
        lastLine = headerLine - 1 + lines;
        const breaks = cells.reduce((sum, cell) => sum + (cell.match(/\n/g)?.length ?? 0), 0);
        readRecord(cells, lastLine - breaks);
        return null;
      },
    });
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    const unread = text.split("\n").findIndex((content, index) => index >= lastLine && content !== "");
    throw unclosed(unread + 1);
  }
}
