import type { Clock } from "../../runtime/clock.js";
import { mapConcurrently } from "../../runtime/semaphore.js";
import { uninterrupted } from "../../runtime/waiting.js";
import { Collection } from "../collection.js";
import type { Context } from "../context.js";
import type { News, Notifier, Outcome, RunReport } from "../outcome.js";
import { outcomeOfUnplanned, planNamed } from "../plan.js";
import { ASSETS, type Store } from "../store.js";
import { allNewsOf, judgeOutcome, type Told, toldSchema } from "./news.js";

/** Stands for the run as a whole. No asset can have this name. */
const WHOLE_RUN = "(run)";

export interface Recipient {
  /** Each has its own record of what it was told, so that one that is down misses nothing and repeats nothing. */
  readonly id: string;
  open(): Promise<Notifier>;
}

export interface AlertParts {
  readonly store: Store;
  readonly clock: Clock;
  context(): Promise<Context>;
}

/** Tells the recipient what is news to it, if anything is. Throws if that was not delivered. */
export async function alert(report: RunReport, recipient: Recipient, parts: AlertParts): Promise<void> {
  const { store } = parts;
  const name = `alerts/${report.topic ?? "run"}/${recipient.id}`;
  const record = new Collection(store, name, toldSchema);
  const { news, changes } = await weigh(report, record, parts).catch(() => ({
    news: allNewsOf(report),
    changes: new Map<string, Told | undefined>(),
  }));
  // A run that fails as a whole hides how near any expiry is, so it is told every time.
  if (news.length > 0 || report.problem) await (await recipient.open()).notify(report, uninterrupted(), news);

  const remember = async () => {
    const ended = [...changes].flatMap(([key, told]) => (told ? [] : [key]));
    await store.updateMany(name, new Map([...changes].filter(([, told]) => told)), (told) => told);
    await mapConcurrently(ended, 16, (key) => record.remove(key));
  };
  // What cannot be noted is only told again.
  if (changes.size > 0) await remember().catch(() => {});
}

async function weigh(report: RunReport, record: Collection<Told>, parts: AlertParts) {
  const now = parts.clock.now();
  const known = new Map<string, Told>();
  for await (const { key, value } of record.readable(() => {})) known.set(key, value);
  const news: News[] = [];
  const changes = new Map<string, Told | undefined>();

  if (report.problem) changes.set(WHOLE_RUN, { run: report.id, at: now, urgency: "normal", risks: [] });
  else if (known.has(WHOLE_RUN) && known.get(WHOLE_RUN)?.run !== report.id) {
    changes.set(WHOLE_RUN, undefined);
    news.push({ kind: "cleared", change: "new", urgency: "normal" });
  }
  known.delete(WHOLE_RUN);

  const reported = new Map(report.results.map((outcome) => [outcome.system_name, outcome]));
  await mapConcurrently([...known], 16, async ([name, told]) => {
    const outcome = await completed(name, reported.get(name), told, report, parts).catch(() => undefined);
    if (outcome) reported.set(name, outcome);
  });
  for (const [name, outcome] of reported) {
    // A check defers an asset that is being rotated, which says nothing of it either way.
    if (report.topic === "check" && outcome.status === "deferred") continue;
    const judged = judgeOutcome(outcome, known.get(name), report.id, now);
    news.push(...judged.news);
    if (judged.told !== known.get(name)) changes.set(name, judged.told);
  }
  return { news, changes };
}

/** What the report leaves unsaid of an asset that was in trouble. */
async function completed(
  name: string,
  outcome: Outcome | undefined,
  told: Told,
  { topic = "run", omits_well, problem }: RunReport,
  { store, context }: AlertParts,
): Promise<Outcome | undefined> {
  const planned = async () => (await planNamed([name], await context()))[0];
  if (outcome) {
    if (topic !== "run" || outcome.status !== "rotated" || told.risks.length === 0) return outcome;
    // Some risks, such as a schedule that is too slow, outlast a rotation.
    const entry = await planned();
    return { ...outcome, risks: entry && outcomeOfUnplanned(entry).risks };
  }
  if (topic === "signing") {
    const reason = "it was replaced or revoked, or expired over a week ago";
    return problem ? undefined : { system_name: name, status: "skipped", reason };
  }
  if (!(await store.get(ASSETS, name))) {
    return { system_name: name, status: "skipped", reason: "it was removed from the inventory" };
  }
  if (!omits_well) return undefined;
  const entry = await planned();
  return entry?.status === "not_due" ? outcomeOfUnplanned(entry) : undefined;
}
