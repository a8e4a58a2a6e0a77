import type { Clock } from "./clock.js";
import { once } from "./memo.js";

/** As `once`, but loads again when the result is older than `lifetimeMs`, since a process may run for months. */
export function expiring<T>(clock: Clock, lifetimeMs: number, load: () => Promise<T>): () => Promise<T> {
  let expires = Number.POSITIVE_INFINITY;
  const timed = async () => {
    const result = await load();
    expires = clock.now() + lifetimeMs;
    return result;
  };
  let current = once(timed);
  return () => {
    if (clock.now() >= expires) {
      expires = Number.POSITIVE_INFINITY;
      current = once(timed);
    }
    return current();
  };
}
