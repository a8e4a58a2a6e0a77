import type { Attempt } from "./attempt.js";
import type { Context } from "./context.js";
import { lookAt } from "./lifecycle/sighting.js";
import { isLastChance, servedUntil } from "./timing/due.js";

/** By group: the assets that were serving until a switch that has not yet ended well. */
export async function suspectsByGroup({ records }: Context): Promise<Map<string, string[]>> {
  const suspects = new Map<string, string[]>();
  for await (const { key, value } of records.progress.readable(() => {})) {
    const { group } = value.asset;
    if (group !== undefined && value.previous) suspects.set(group, [...(suspects.get(group) ?? []), key]);
  }
  return suspects;
}

/** The suspect that is still down, unless waiting for it would do this asset more harm than switching. */
export async function peerToWaitFor(attempt: Attempt, suspects: readonly string[]): Promise<string | undefined> {
  const { name, assignment, context, terms } = attempt;
  if (suspects.length === 0 || terms.override || terms.tracked.status?.revoked_at) return undefined;
  const expiry = servedUntil(terms.tracked)?.getTime() ?? Infinity;
  if (isLastChance(assignment, expiry, { now: context.clock.now(), intervalMs: context.intervalMs })) return undefined;
  if (suspects.includes(name) && (await isDown(name, attempt))) return undefined;
  for (const peer of suspects) if (peer !== name && (await isDown(peer, attempt))) return peer;
  return undefined;
}

/** It serves neither what it did before its switch, nor anything that clients accept. */
async function isDown(name: string, { context, signal }: Attempt): Promise<boolean> {
  const progress = await context.records.progress.get(name);
  if (!progress?.previous) return false;
  const [served] = (await lookAt(progress.asset, undefined, context, signal)).sightings;
  return !served?.trusted && served?.chain.fingerprint !== progress.previous;
}
