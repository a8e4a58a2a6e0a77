// Where the list separator is a semicolon, a spreadsheet starts a new cell after each one, quoted or not.
const FORMULA_START = /(?<=^|;)(?=['"\s]*[=+\-@＝＋－＠])/g;
const ESCAPE = /(?<=^|;)'(?=['"\s]*[=+\-@＝＋－＠])/g;

/** Puts an apostrophe before anything that a spreadsheet would run, and quotes what it would split. */
export function csvCell(cell: string): string {
  const text = cell.replace(FORMULA_START, "'");
  return /[",;]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

export function unescapeFormula(cell: string): string {
  return cell.replace(ESCAPE, "");
}
