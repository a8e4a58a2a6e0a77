import { countsOf } from "../engine/run-log.js";
import type { RunReport } from "../rotation/outcome.js";
import type { Summary } from "./contract.js";
import type { Run } from "./runs.js";

/** A failed execution's cause takes 32,768 characters. */
const MAX_LIST_CHARACTERS = 28_000;

/** As many of the items as fit an execution's output, and how many were left out. */
export function capped(key: string, items: readonly object[]): Record<string, unknown> {
  let size = 0;
  const firstOver = items.findIndex((item) => {
    size += Buffer.byteLength(JSON.stringify(item)) + 1;
    return size > MAX_LIST_CHARACTERS;
  });
  return firstOver === -1
    ? { [key]: items }
    : { [key]: items.slice(0, firstOver), not_listed: items.length - firstOver };
}

/** Failures come first, so that the cap takes successes. */
export function summarise({ id, results, problem }: RunReport, run: Run | undefined): Summary {
  const counts = countsOf(results);
  const order = Object.keys(counts);
  const listed = results
    .toSorted((a, b) => order.indexOf(a.status) - order.indexOf(b.status))
    .map(({ system_name, status, error, reason, rollback, expires }) => ({
      system_name,
      status,
      error,
      reason,
      rollback,
      expires,
    }));
  return summaryOf(
    {
      run: id,
      problem,
      ...counts,
      deferred: counts.deferred + (run?.waiting ?? 0),
      not_due: run?.not_due ?? 0,
      ...capped("results", listed),
    },
    counts.failed > 0 || problem !== undefined,
  );
}

export function summaryOf(output: Summary["output"], failed: boolean): Summary {
  return { failed, output, cause: JSON.stringify(output) };
}
