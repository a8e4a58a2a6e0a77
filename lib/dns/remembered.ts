import { type Clock, MINUTE } from "../runtime/clock.js";
import { expiring } from "../runtime/expiring.js";
import { uninterrupted } from "../runtime/waiting.js";

/** Keeps a provider's answer for a while, not for good: a zone that is made again gets a new id. */
export function remembered<T>(
  clock: Clock,
  ask: (signal: AbortSignal) => Promise<T>,
  lifetimeMs = 5 * MINUTE,
): (signal: AbortSignal) => Promise<T> {
  let latest = uninterrupted();
  const answer = expiring(clock, lifetimeMs, () => ask(latest));
  return (signal) => {
    latest = signal;
    return answer();
  };
}
