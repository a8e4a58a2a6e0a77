import { setImmediate } from "node:timers/promises";
import { memoize } from "../../runtime/memo.js";
import type { Context } from "../context.js";
import { afterTaking, type Bucket, bucketsFor, type Demand, tokenAt } from "./budget.js";

/** Ten years of nights. */
const MOST_RUNS = 3650;

export interface Applicant {
  readonly demand: Demand;
  readonly authorities: readonly string[];
}

/** An order that no budget has room for in this run. */
export interface Wait {
  readonly authority: string;
  readonly bucket: Bucket;
  /** The run that is expected to have room. */
  readonly until: number | undefined;
}

const LOOKS_IN_A_TURN = 2000;

interface Option {
  readonly authority: string;
  readonly levels: Map<string, number>;
  readonly buckets: readonly Bucket[];
}

/** Plays the coming runs against the budgets as they stand, changing nothing. The applicants come most urgent first. */
export async function rollOut<T extends Applicant>(applicants: readonly T[], context: Context): Promise<Map<T, Wait>> {
  const now = context.clock.now();
  const levelsAt = memoize(async (directory: string) => {
    const levels = new Map<string, number>();
    for await (const { key, value } of context.records.budgets(directory).all()) levels.set(key, value.full_at);
    return levels;
  });
  let looks = 0;
  const optionsOf = async ({ demand, authorities }: T) => {
    // Nothing here waits for the store, so a server's other requests would not have a turn.
    if (++looks % LOOKS_IN_A_TURN === 0) await setImmediate();
    const options: Option[] = [];
    for (const authority of authorities) {
      const levels = await levelsAt(context.limitsOf(authority).directory);
      options.push({ authority, levels, buckets: await bucketsFor(demand, authority, context) });
    }
    return options;
  };

  const waits = new Map<T, Wait>();
  /** Those who wait for one bucket queue together, so that a run costs one look at each queue, not at each asset. */
  const queues = new Map<string, T[]>();
  for (const applicant of applicants) {
    const wait = place(await optionsOf(applicant), now);
    if (!wait) continue;
    waits.set(applicant, wait);
    const key = `${applicant.authorities} ${wait.bucket.key}`;
    const queue = queues.get(key) ?? [];
    queues.set(key, queue);
    queue.push(applicant);
  }

  for (const queue of queues.values()) queue.reverse();
  for (let run = 1; run <= MOST_RUNS && queues.size > 0; run++) {
    const until = now + run * context.intervalMs;
    for (const [key, queue] of queues) {
      for (let first = queue.at(-1); first && !place(await optionsOf(first), until); first = queue.at(-1)) {
        const wait = waits.get(first);
        if (wait) waits.set(first, { ...wait, until });
        queue.pop();
      }
      if (queue.length === 0) queues.delete(key);
    }
  }
  return waits;
}

/** Spends from the first CA that has room. If none has, returns what stands in the way at the first. */
function place(options: readonly Option[], at: number): Wait | undefined {
  let wait: Wait | undefined;
  for (const { authority, levels, buckets } of options) {
    const bucket = buckets.find((each) => tokenAt(each, levels.get(each.key) ?? 0, at) > at);
    if (!bucket) {
      for (const each of buckets) levels.set(each.key, afterTaking(each, levels.get(each.key) ?? 0, at));
      return undefined;
    }
    wait ??= { authority, bucket, until: undefined };
  }
  return wait;
}
