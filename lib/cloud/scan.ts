import { randomBytes } from "node:crypto";
import type { Wiring } from "../engine/wiring.js";
import { platforms } from "../platforms/registry.js";
import { prepareBrakes } from "../rotation/brakes.js";
import { unfinishedOrders } from "../rotation/certificates/orders.js";
import { closeLeftovers } from "../rotation/leftovers.js";
import { namesToRevoke } from "../rotation/lifecycle/pending.js";
import {
  type Blocked,
  byUrgency,
  outcomeOfUnplanned,
  type PlanEntry,
  planNamed,
  type Routed,
  survey,
} from "../rotation/plan.js";
import { MINUTE } from "../runtime/clock.js";
import { mapConcurrently } from "../runtime/semaphore.js";
import { formBatches, MAX_BATCH_SIZE } from "./batches.js";
import { storeErrand } from "./errands.js";
import type { ExecutionInput } from "./execution-input.js";
import { type RunRequest, unknownStarter } from "./requests.js";
import { type Batch, expiry, type Run, runsIn } from "./runs.js";
import { capped } from "./summary.js";

/** For renewal information, out of the Lambda's time. The scheduled check asks for the rest. */
const ASKING_MS = 2 * MINUTE;
const MOST_NOTED = 1000;

export interface Scan {
  readonly due: readonly Routed[];
  readonly blocked: readonly Blocked[];
  /** Blocked or removed, but with a revocation that is due. Any task has the account keys for that. */
  readonly toRevoke: readonly string[];
  /** Not in any batch, but worth an outcome: at risk, or deferred. */
  readonly noted: readonly Routed[];
  /** Deferred beyond those. A first roll-out may have 100,000. */
  readonly waiting: number;
  readonly notDue: number;
  readonly fewestDaysLeft: number | undefined;
}

/** Applies the CLI's own due rule and routing to the named assets, or to all, keeping only what needs work. */
export async function scan(wiring: Wiring, names: readonly string[] | undefined, inRun = false): Promise<Scan> {
  const context = await wiring.context();
  const entries: AsyncIterable<PlanEntry> | PlanEntry[] = names
    ? await planNamed(names, context)
    : survey(context, { askingMs: ASKING_MS, inRun });
  const revoking = names ? new Set<string>() : await namesToRevoke(context);
  const due: Routed[] = [];
  const blocked: Blocked[] = [];
  const deferred: Routed[] = [];
  const atRisk: Routed[] = [];
  let notDue = 0;
  let fewestDaysLeft: number | undefined;
  for await (const entry of entries) {
    if (entry.status === "blocked") {
      if (!revoking.has(entry.system_name)) blocked.push(entry);
    } else if (revoking.delete(entry.system_name)) due.push(entry);
    else if (names) due.push({ ...entry, reason: "requested" });
    else if (entry.status === "due") due.push(entry);
    else if (entry.status === "deferred") deferred.push(entry);
    else if (entry.risks) atRisk.push(entry);
    else notDue++;
    if (entry.days_left !== undefined) fewestDaysLeft = Math.min(fewestDaysLeft ?? entry.days_left, entry.days_left);
  }
  // Those with no known expiry, as in a first roll-out, must not crowd out one that is about to expire.
  const soonest = (a: Routed, b: Routed) =>
    Number(b.risks !== undefined) - Number(a.risks !== undefined) || (a.days_left ?? 1e9) - (b.days_left ?? 1e9);
  const noted = [...deferred.sort(soonest).slice(0, MOST_NOTED), ...atRisk.sort(soonest).slice(0, MOST_NOTED)];
  const beyond = (entries: readonly Routed[]) => Math.max(0, entries.length - MOST_NOTED);
  return {
    due,
    blocked,
    toRevoke: [...revoking],
    noted,
    waiting: beyond(deferred),
    notDue: notDue + beyond(atRisk),
    fewestDaysLeft,
  };
}

export function dryRunReport({ due, blocked, noted, notDue }: Scan) {
  const listed = [...blocked, ...due.toSorted(byUrgency), ...noted];
  return { dry_run: true, due: due.length, blocked: blocked.length, not_due: notDue, ...capped("assets", listed) };
}

function revocationBatches(names: readonly string[]): Pick<Batch, "platform" | "assets">[] {
  return platforms.slice(0, 1).flatMap(({ name: platform }) =>
    Array.from({ length: Math.ceil(names.length / MAX_BATCH_SIZE) }, (_, index) => ({
      platform,
      assets: names.slice(index * MAX_BATCH_SIZE, (index + 1) * MAX_BATCH_SIZE).map((system_name) => ({ system_name })),
    })),
  );
}

/** Stores the scan as the run of this name, unless another scan was first, and returns the run that is stored. */
export async function storeRun(
  wiring: Wiring,
  name: string,
  found: Scan,
  input: ExecutionInput,
  { actor = unknownStarter(name), attended }: Partial<RunRequest> = {},
): Promise<Run> {
  const stored = runsIn(wiring.store);
  const now = wiring.services.clock.now();
  const run: Run = { batches: [], not_due: found.notDue, waiting: found.waiting, actor, ...expiry(now) };
  if (input.dry_run) run.dry_run = dryRunReport(found);
  else {
    // Two scans for one name may race, and the batches of the one that loses must not replace the winner's.
    const prefix = randomBytes(3).toString("hex");
    const { batch_size } = wiring.config.settings.aws;
    const grouped = [...[...revocationBatches(found.toRevoke), ...formBatches(found.due, batch_size)].entries()];
    run.batches = await mapConcurrently(grouped, 8, async ([index, { platform, assets }]) => {
      const id = `${prefix}-${index + 1}`;
      const listed = assets.map(({ system_name, expires, days_left }) => ({ system_name, expires, days_left }));
      const batch = {
        platform,
        assets: listed,
        force: input.assets !== undefined,
        fresh: input.fresh,
        override: input.force,
        attended,
        actor,
        ...expiry(now),
      };
      await stored.batches(name).put(id, batch, undefined);
      return { id, platform };
    });
    if (!input.assets && wiring.config.settings.aws.api && (await unfinishedOrders(wiring)).length > 0) {
      run.batches.push(...(await storeErrand(wiring, name, { type: "orders" }, actor)));
    }
    await stored.saveOutcomes(name, [...found.blocked, ...found.noted].map(outcomeOfUnplanned), now);
    // A night with nothing due starts no task to do this.
    await closeLeftovers(await wiring.context(), console.warn);
    await prepareBrakes(name, found.due, await wiring.context());
  }
  return stored.runs.update(name, (first) => first ?? run);
}
