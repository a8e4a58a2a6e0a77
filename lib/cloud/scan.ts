import { randomBytes } from "node:crypto";
import type { Wiring } from "../engine/wiring.js";
import {
  type Blocked,
  byUrgency,
  outcomeOfUnplanned,
  type PlanEntry,
  planNamed,
  type Routed,
  survey,
} from "../rotation/plan.js";

import { mapConcurrently } from "../runtime/semaphore.js";
import { formBatches } from "./batches.js";
import type { ExecutionInput } from "./execution-input.js";
import { expiry, type Run, runsIn } from "./runs.js";
import { capped } from "./summary.js";

export interface Scan {
  readonly due: readonly Routed[];
  readonly blocked: readonly Blocked[];
  readonly notDue: number;
  readonly fewestDaysLeft: number | undefined;
}

/** Applies the CLI's own due rule and routing to the named assets, or to all, keeping only what needs work. */
export async function scan(wiring: Wiring, names: readonly string[] | undefined): Promise<Scan> {
  const context = await wiring.context();
  const entries: AsyncIterable<PlanEntry> | PlanEntry[] = names ? await planNamed(names, context) : survey(context);
  const due: Routed[] = [];
  const blocked: Blocked[] = [];
  let notDue = 0;
  let fewestDaysLeft: number | undefined;
  for await (const entry of entries) {
    if (entry.status === "blocked") blocked.push(entry);
    else if (names) due.push({ ...entry, reason: "requested" });
    else if (entry.status === "due") due.push(entry);
    else notDue++;
    if (entry.days_left !== undefined) fewestDaysLeft = Math.min(fewestDaysLeft ?? entry.days_left, entry.days_left);
  }
  return { due, blocked, notDue, fewestDaysLeft };
}

export function dryRunReport({ due, blocked, notDue }: Scan) {
  const listed = [...blocked, ...due.toSorted(byUrgency)];
  return { dry_run: true, due: due.length, blocked: blocked.length, not_due: notDue, ...capped("assets", listed) };
}

/** Stores the scan as the run of this name, unless another scan was first, and returns the run that is stored. */
export async function storeRun(wiring: Wiring, name: string, found: Scan, input: ExecutionInput): Promise<Run> {
  const stored = runsIn(wiring.store);
  const now = wiring.services.clock.now();
  const run: Run = { batches: [], not_due: found.notDue, ...expiry(now) };
  if (input.dry_run) run.dry_run = dryRunReport(found);
  else {
    // Two scans for one name may race, and the batches of the one that loses must not replace the winner's.
    const prefix = randomBytes(3).toString("hex");
    const grouped = [...formBatches(found.due, wiring.config.settings.aws.batch_size).entries()];
    run.batches = await mapConcurrently(grouped, 8, async ([index, { platform, assets }]) => {
      const id = `${prefix}-${index + 1}`;
      const listed = assets.map(({ system_name, expires, days_left }) => ({ system_name, expires, days_left }));
      const batch = { platform, assets: listed, force: input.assets !== undefined, fresh: input.fresh, ...expiry(now) };
      await stored.batches(name).put(id, batch, undefined);
      return { id, platform };
    });
    await stored.saveOutcomes(name, found.blocked.map(outcomeOfUnplanned), now);
  }
  return stored.runs.update(name, (first) => first ?? run);
}
