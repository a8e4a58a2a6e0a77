import { Deferral, messageOf } from "../../runtime/errors.js";
import { mapConcurrently } from "../../runtime/semaphore.js";
import { uninterrupted } from "../../runtime/waiting.js";
import type { TxtValue } from "../challenge-dns.js";
import type { Context } from "../context.js";
import type { Claim } from "../leases.js";
import type { Stored } from "../store.js";
import { askForRecords, releaseRecords } from "./manual.js";

type Warn = (message: string) => void;

export function challengeClaim(target: string): Claim {
  return { key: `challenge name ${target}` };
}

/** Notes the values in the store before DNS has them, so that no crash leaves one behind for good. */
export async function publish(owner: string, values: readonly TxtValue[], context: Context, signal: AbortSignal) {
  await context.records.published.update(owner, (noted) => {
    context.leases.review();
    signal.throwIfAborted();
    return { values: [...without(noted?.values ?? [], values), ...values] };
  });
  await askForRecords(owner, values, context);
  await (await context.dns()).publish(values, signal);
}

/** Says whether it worked. Values that cannot be removed now stay noted for `sweep`. */
export async function withdraw(owner: string, values: readonly TxtValue[], context: Context, warn: Warn) {
  try {
    await releaseRecords(values, context, warn);
    await (await context.dns()).withdraw(values, uninterrupted());
    await context.records.published.update(owner, (noted) => {
      const left = without(noted?.values ?? [], values);
      return left.length > 0 ? { values: left } : undefined;
    });
    return true;
  } catch (error) {
    const names = targetsOf(values).join(", ");
    warn(`The TXT values at ${names} could not be removed; the next run tries again. ${messageOf(error)}`);
    return false;
  }
}

/** Removes the values that a dead process or a failed removal left. Those of a live order are under its lease. */
export async function sweep(context: Context, warn: Warn): Promise<void> {
  const patience = { signal: uninterrupted(), waitMs: 0 };
  const sweepOne = async ({ key, value: { values } }: Stored<{ values: TxtValue[] }>) => {
    try {
      await context.leases.hold(targetsOf(values).map(challengeClaim), patience, () =>
        withdraw(key, values, context, warn),
      );
      return true;
    } catch (error) {
      if (error instanceof Deferral) return false;
      throw error;
    }
  };
  try {
    const noted = [];
    for await (const entry of context.records.published.all()) noted.push(entry);
    const swept = await mapConcurrently(noted, context.concurrency, sweepOne);
    // Leftovers that share a target stood in each other's way.
    for (const entry of noted.filter((_, index) => !swept[index])) await sweepOne(entry);
  } catch (error) {
    warn(`Leftover TXT values could not be looked for: ${messageOf(error)}`);
  }
}

function targetsOf(values: readonly TxtValue[]): string[] {
  return [...new Set(values.map(({ name }) => name))];
}

function without(values: readonly TxtValue[], gone: readonly TxtValue[]): TxtValue[] {
  return values.filter(({ name, value }) => !gone.some((other) => other.name === name && other.value === value));
}
