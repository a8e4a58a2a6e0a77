// Where the list separator is a semicolon, a spreadsheet starts a new cell after each one, quoted or not.
const FORMULA_START = /(?<=^|;)(?=['"\s]*[=+\-@＝＋－＠])/g;
const ESCAPE = /(?<=^|;)'(?=['"\s]*[=+\-@＝＋－＠])/g;

/** Puts an apostrophe before anything that a spreadsheet would run. */
export function escapeFormula(cell: string): string {
  return cell.replace(FORMULA_START, "'");
}

export function unescapeFormula(cell: string): string {
  return cell.replace(ESCAPE, "");
}
