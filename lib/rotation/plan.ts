import { mapConcurrently } from "../runtime/semaphore.js";
import type { PlanningContext } from "./context.js";
import { judge, urgencyOf } from "./due.js";
import { failureOf } from "./failure.js";
import type { Failure, Outcome } from "./outcome.js";
import type { Progress, TrackedAsset } from "./records.js";

interface Listed {
  readonly system_name: string;
  readonly reason: string;
  readonly expires?: string;
  readonly days_left?: number;
}

export interface Routed extends Listed {
  readonly status: "due" | "not_due";
  readonly platform: string;
  readonly device: string;
  readonly renews_at?: string;
  readonly warnings?: readonly string[];
}

/** An asset that is malformed, or has no route, profile or CA. It is reported whether or not it is due. */
export interface Blocked extends Listed {
  readonly status: "blocked";
  readonly error: Failure;
}

export type PlanEntry = Routed | Blocked;

/** Every asset's verdict, in the store's order, without holding the fleet in memory. */
export async function* survey(context: PlanningContext): AsyncGenerator<PlanEntry> {
  const unfinished = new Map<string, Progress>();
  const unreadable = new Map<string, Error>();
  for await (const { key, value } of context.records.progress.readable((key, error) => unreadable.set(key, error))) {
    unfinished.set(key, value);
  }
  for await (const item of context.inventory.scan()) {
    if (!("asset" in item)) yield blocked(item.key, item.error, undefined, context);
    else if (unreadable.has(item.key)) yield blocked(item.key, unreadable.get(item.key), item.asset, context);
    else yield planAsset(item.asset, unfinished.get(item.key), context);
  }
}

/** The verdicts on these assets alone. Throws an `InputError` for a name that is not in the inventory. */
export async function planNamed(typed: readonly string[], context: PlanningContext): Promise<PlanEntry[]> {
  return mapConcurrently(await context.inventory.resolve(typed), 16, async (name) => {
    const asset = await context.inventory.get(name).catch((error: unknown) => ({ error }));
    if (asset && !("error" in asset)) return planAsset(asset, await context.records.progress.get(name), context);
    return blocked(name, asset?.error ?? "It is no longer in the inventory.", undefined, context);
  });
}

function planAsset(asset: TrackedAsset, progress: Progress | undefined, context: PlanningContext): PlanEntry {
  const now = context.clock.now();
  try {
    const { platform, device, subject, canRollBack } = context.assign(asset);
    const { due, reason, renewsAt } = judge(asset, subject, progress, now);
    return {
      system_name: asset.system_name,
      status: due ? "due" : "not_due",
      reason,
      platform,
      device,
      ...urgencyOf(asset, now),
      ...(renewsAt && { renews_at: renewsAt.toISOString() }),
      ...(!canRollBack && { warnings: [cannotRollBack(platform)] }),
    };
  } catch (error) {
    return blocked(asset.system_name, error, asset, context);
  }
}

export function cannotRollBack(platform: string): string {
  return `The ${platform} platform cannot roll back: once the new certificate is imported, the old one is gone.`;
}

function blocked(name: string, cause: unknown, asset: TrackedAsset | undefined, { clock }: PlanningContext): Blocked {
  const error = failureOf("route", cause);
  return { system_name: name, status: "blocked", reason: error.message, error, ...urgencyOf(asset, clock.now()) };
}

/** Soonest expiry first. An unknown expiry may be today, so it comes after only those that have passed. */
export function byUrgency(a: Listed, b: Listed): number {
  return (a.days_left ?? -0.5) - (b.days_left ?? -0.5) || (a.system_name < b.system_name ? -1 : 1);
}

export async function plan(context: PlanningContext): Promise<PlanEntry[]> {
  const entries: PlanEntry[] = [];
  for await (const entry of survey(context)) entries.push(entry);
  return entries.sort(byUrgency);
}

/** The outcome of an asset that the plan leaves out of the run. */
export function outcomeOfUnplanned(entry: PlanEntry): Outcome {
  const { system_name, expires, days_left, reason } = entry;
  return entry.status === "blocked"
    ? { system_name, status: "failed", error: entry.error, expires, days_left }
    : { system_name, status: "skipped", reason, expires, days_left };
}
