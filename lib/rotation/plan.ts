import { mapConcurrently } from "../runtime/semaphore.js";
import { anyOf, uninterrupted } from "../runtime/waiting.js";
import { malformed } from "./collection.js";
import type { Context } from "./context.js";
import { failureOf } from "./failure.js";
import { itemOf } from "./inventory.js";
import { demandOf } from "./issuing/budget.js";
import { type Applicant, rollOut, type Wait } from "./issuing/roll-out.js";
import { doomed, pendingRevocations, type RevocationState, stateOf } from "./lifecycle/pending.js";
import type { Failure, Outcome } from "./outcome.js";
import {
  inventoryFields,
  type PendingRevocation,
  PROGRESS,
  type Progress,
  progressSchema,
  type TrackedAsset,
} from "./records.js";
import { ASSETS, type Store } from "./store.js";
import { judge, urgencyOf } from "./timing/due.js";
import { backOff, operatorHold, risksOf } from "./timing/holds.js";
import { RenewalAdvisor } from "./timing/renewal-info.js";

const ASKED_AT_ONCE = 64;

interface Listed {
  readonly system_name: string;
  readonly reason: string;
  readonly expires?: string;
  readonly days_left?: number;
}

export interface Routed extends Listed {
  /** `deferred`: due, but paused, outside its windows, backing off, or past a CA's budget. */
  readonly status: "due" | "deferred" | "not_due";
  readonly platform: string;
  readonly profile: string;
  readonly device: string;
  /** When one that is not due will be, or when one that is deferred is expected to have its turn. */
  readonly renews_at?: string | undefined;
  /** The CA whose budget it waits for. */
  readonly waits_for?: string;
  readonly warnings?: readonly string[];
  /** What will let its certificate expire unless someone acts. */
  readonly risks?: readonly string[];
  /** Those that have been asked for and are not yet done. */
  readonly revocations?: readonly RevocationState[];
}

/** An asset that is malformed, or has no route, profile or CA. It is reported whether or not it is due. */
export interface Blocked extends Listed {
  readonly status: "blocked";
  readonly error: Failure;
}

export type PlanEntry = Routed | Blocked;

export interface SurveyOptions {
  /** How long to spend on asking CAs for renewal information. What is stored serves for the rest. Default: none. */
  readonly askingMs?: number;
  /** This is a scheduled run, so the later ones fall at the same time of day. */
  readonly inRun?: boolean;
  readonly signal?: AbortSignal | undefined;
}

/** The verdict on one asset, before the CAs' budgets are shared out. */
export interface Judged {
  readonly entry: PlanEntry;
  /** Absent if the stored item is malformed. */
  readonly asset?: TrackedAsset | undefined;
  /** The CA that would be asked first. */
  readonly authority?: string;
  /** Set if it is due and needs room in a CA's budget. */
  readonly applicant?: Applicant;
}

export interface Competing {
  readonly entry: Routed;
  readonly applicant: Applicant;
}

export function isCompeting(judged: Judged): judged is Judged & Competing {
  return judged.applicant !== undefined && judged.entry.status === "due";
}

/** Every asset's verdict, holding in memory only those that compete for a CA's budget. */
export async function* survey(context: Context, options: SurveyOptions = {}): AsyncGenerator<PlanEntry> {
  const competing: Competing[] = [];
  for await (const judged of judgeAll(context, options)) {
    if (isCompeting(judged)) competing.push({ entry: judged.entry, applicant: judged.applicant });
    else yield judged.entry;
  }
  for (const [{ entry }, wait] of await budgetWaits(competing, context)) yield afterWait(entry, wait);
}

/** Shares out the budgets, to the most urgent first. Gives each with what it has to wait for, if anything. */
export async function budgetWaits<T extends Competing>(competing: readonly T[], context: Context) {
  const queue = competing.toSorted((a, b) => byUrgency(a.entry, b.entry));
  const waits = await rollOut(
    queue.map(({ applicant }) => applicant),
    context,
  );
  return queue.map((each) => [each, waits.get(each.applicant)] as const);
}

const TOO_LATE = "The CA's budget will have no room for it before its certificate expires.";

export function afterWait(entry: Routed, wait: Wait | undefined): Routed {
  if (!wait) return entry;
  const tooLate = entry.expires !== undefined && (wait.until ?? Infinity) > Date.parse(`${entry.expires}Z`);
  return {
    ...entry,
    status: "deferred",
    reason: `${entry.reason}, but the budget of ${wait.authority} for ${wait.bucket.what} is spent`,
    waits_for: wait.authority,
    renews_at: isoOf(wait.until),
    ...(tooLate && { risks: [...(entry.risks ?? []), TOO_LATE] }),
  };
}

export async function* judgeAll(
  context: Context,
  { askingMs = 0, inRun = false, signal }: SurveyOptions = {},
): AsyncGenerator<Judged> {
  const unfinished = new Map<string, Progress>();
  const unreadable = new Map<string, Error>();
  for await (const { key, value } of context.records.progress.readable((key, error) => unreadable.set(key, error))) {
    unfinished.set(key, value);
  }
  const revocations = await pendingRevocations(context.records);
  const judged = (asset: TrackedAsset) =>
    planAsset(asset, unfinished.get(asset.system_name), context, inRun, revocations.get(asset.system_name));

  const outOfTime = new AbortController();
  const timer = setTimeout(() => outOfTime.abort(), askingMs);
  const asking = anyOf([outOfTime.signal, signal ?? uninterrupted()]);
  const advisor = new RenewalAdvisor(context, asking);
  const stale: TrackedAsset[] = [];
  const refreshed = async () => (await Promise.all(stale.splice(0).map((asset) => advisor.refresh(asset)))).map(judged);
  try {
    for await (const item of context.inventory.scan()) {
      if (!("asset" in item)) yield blocked(item.key, item.error, undefined, context);
      else if (unreadable.has(item.key)) yield blocked(item.key, unreadable.get(item.key), item.asset, context);
      else if (askingMs === 0 || asking.aborted || !advisor.isStale(item.asset)) yield judged(item.asset);
      else if (stale.push(item.asset) >= ASKED_AT_ONCE) yield* await refreshed();
    }
    yield* await refreshed();
  } finally {
    clearTimeout(timer);
  }
}

/** The verdicts on these assets alone. Throws an `InputError` for a name that is not in the inventory. */
export async function planNamed(typed: readonly string[], context: Context): Promise<PlanEntry[]> {
  return mapConcurrently(await context.inventory.resolve(typed), 16, async (name) => {
    try {
      const [asset, progress] = await Promise.all([context.inventory.get(name), context.records.progress.get(name)]);
      if (!asset) throw new Error("It is no longer in the inventory.");
      return planAsset(asset, progress, context, false).entry;
    } catch (error) {
      return blocked(name, error, undefined, context).entry;
    }
  });
}

/** As `judgeAll`, for these names alone. One that is not in the inventory has no verdict. */
export async function judgeNamed(names: readonly string[], context: Context, store: Store) {
  const revocations = await pendingRevocations(context.records);
  const judged = await mapConcurrently(names, 16, async (name): Promise<[string, Judged | undefined]> => {
    const [stored, started] = await Promise.all([store.get(ASSETS, name), store.get(PROGRESS, name)]);
    if (!stored) return [name, undefined];
    const item = itemOf(stored);
    if (!("asset" in item)) return [name, blocked(name, item.error, undefined, context)];
    const progress = started && progressSchema.safeParse(started.value);
    if (progress?.error) return [name, blocked(name, malformed(PROGRESS, name, progress.error), item.asset, context)];
    return [name, planAsset(item.asset, progress?.data, context, false, revocations.get(name))];
  });
  return new Map(judged);
}

function planAsset(
  asset: TrackedAsset,
  progress: Progress | undefined,
  context: Context,
  inRun: boolean,
  revocations: readonly PendingRevocation[] = [],
): Judged {
  const timing = { now: context.clock.now(), intervalMs: context.intervalMs };
  try {
    const assignment = context.assign(inventoryFields(asset));
    const { platform, profile, device, subject, authority, authorities, canRollBack } = assignment;
    const { due, reason, renewsAt } = judge(
      asset,
      assignment,
      progress,
      timing,
      doomed(asset, revocations, timing.now),
    );
    const hold =
      due &&
      !isSwitched(progress) &&
      (operatorHold(asset, assignment, timing.now) ?? backOff(asset, assignment, timing.now));
    const risks = risksOf(asset, assignment, timing, inRun);
    const entry: Routed = {
      system_name: asset.system_name,
      status: hold ? "deferred" : due ? "due" : "not_due",
      reason: hold ? hold.reason : reason,
      platform,
      profile,
      device,
      ...urgencyOf(asset, timing.now),
      renews_at: hold ? isoOf(hold.until) : renewsAt?.toISOString(),
      ...(!canRollBack && { warnings: [cannotRollBack(platform)] }),
      ...(risks.length > 0 && { risks }),
      ...(revocations.length > 0 && { revocations: revocations.map((each) => stateOf(each, timing.now)) }),
    };
    const limited =
      entry.status === "due" &&
      !progress?.order &&
      authorities.some((name) => Object.keys(context.limitsOf(name).limits).length > 0);
    const applicant = limited ? { authorities, demand: demandOf(asset, subject.names) } : undefined;
    return { entry, asset, authority, applicant };
  } catch (error) {
    return blocked(asset.system_name, error, asset, context);
  }
}

/** A switch that was left half-way is settled whatever holds the asset. */
export function isSwitched(progress: Progress | undefined): boolean {
  return progress !== undefined && progress.phase !== "staging";
}

export function isoOf(instant: number | undefined): string | undefined {
  return instant === undefined ? undefined : new Date(instant).toISOString();
}

export function cannotRollBack(platform: string): string {
  return `The ${platform} platform cannot roll back: once the new certificate is imported, the old one is gone.`;
}

function blocked(name: string, cause: unknown, asset: TrackedAsset | undefined, { clock }: Context): Judged {
  const error = failureOf("route", cause);
  const urgency = urgencyOf(asset, clock.now());
  return { entry: { system_name: name, status: "blocked", reason: error.message, error, ...urgency }, asset };
}

/** Soonest expiry first. An unknown expiry may be today, so it comes after only those that have passed. */
export function byUrgency(a: Listed, b: Listed): number {
  return (a.days_left ?? -0.5) - (b.days_left ?? -0.5) || (a.system_name < b.system_name ? -1 : 1);
}

export async function plan(context: Context, options?: SurveyOptions): Promise<PlanEntry[]> {
  const entries: PlanEntry[] = [];
  for await (const entry of survey(context, options)) entries.push(entry);
  return entries.sort(byUrgency);
}

/** The outcome of an asset that the plan leaves out of the run. */
export function outcomeOfUnplanned(entry: PlanEntry): Outcome {
  const { system_name, expires, days_left, reason } = entry;
  if (entry.status === "blocked") return { system_name, status: "failed", error: entry.error, expires, days_left };
  const status = entry.status === "deferred" ? "deferred" : "skipped";
  return { system_name, status, reason, expires, days_left, ...(entry.risks && { risks: [...entry.risks] }) };
}
