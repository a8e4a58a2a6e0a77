import { InputError } from "../runtime/errors.js";
import { BadRowsError, type InventoryRow, type RowProblem } from "./rows.js";

export const MAX_ROWS = 200_000;
const MAX_PROBLEMS = 1000;

/** Passes rows on as a file is read, collects what is wrong with them, and stops the reading at the limits. */
export class RowSink {
  readonly problems: RowProblem[] = [];
  readonly warnings: string[] = [];
  /** Columns that are no field, as a message names them. */
  readonly ignored = new Set<string>();
  readonly #take: (row: InventoryRow) => void;
  #count = 0;

  constructor(take: (row: InventoryRow) => void) {
    this.#take = take;
  }

  add(row: InventoryRow): void {
    if (++this.#count > MAX_ROWS) {
      throw new InputError(`the inventory has more than the limit of ${MAX_ROWS.toLocaleString("en-US")} rows`, {
        fix: "Split it, and import each part.",
      });
    }
    this.attempt(() => this.#take(row));
  }

  refuse(problem: RowProblem): void {
    if (this.problems.push(problem) >= MAX_PROBLEMS) throw new BadRowsError(this.problems, { more: true });
  }

  /** Notes a bad row and goes on to the next. */
  attempt(work: () => void): void {
    try {
      work();
    } catch (error) {
      if (!(error instanceof BadRowsError) || error.problems === this.problems) throw error;
      for (const problem of error.problems) this.refuse(problem);
    }
  }
}
