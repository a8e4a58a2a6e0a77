import { setMaxListeners } from "node:events";
import type { Clock } from "./clock.js";

export interface PollOptions {
  readonly clock: Clock;
  readonly signal: AbortSignal;
  readonly timeoutMs: number;
  /** The first wait, which doubles up to `maxIntervalMs`. */
  readonly firstIntervalMs?: number;
  readonly maxIntervalMs?: number;
  /** The other side's own wish for the next wait, such as its Retry-After. */
  readonly askedWaitMs?: () => number | undefined;
  readonly timedOut: () => Error;
}

/** Asks at once, then with growing waits and a last time at the deadline, until the answer is not `undefined`. */
export async function pollUntil<T>(ask: () => Promise<T | undefined>, options: PollOptions): Promise<T> {
  const { clock, signal, firstIntervalMs = 10, maxIntervalMs = 2000 } = options;
  const deadline = clock.now() + options.timeoutMs;
  for (let interval = firstIntervalMs; ; interval = Math.min(interval * 2, maxIntervalMs)) {
    signal.throwIfAborted();
    const answer = await ask();
    if (answer !== undefined) return answer;
    const left = deadline - clock.now();
    if (left <= 0) throw options.timedOut();
    await clock.sleep(Math.min(Math.max(interval, options.askedWaitMs?.() ?? 0), left), signal);
  }
}

export interface RetryOptions {
  readonly clock: Clock;
  readonly signal: AbortSignal;
  readonly tries: number;
  readonly firstWaitMs?: number;
  /** Caps the back-off. An error that asks for a longer wait than this is thrown instead. */
  readonly maxWaitMs?: number;
  /** `false`: give up. `true`: back off. A number: wait at least so many milliseconds. */
  readonly when: (error: unknown) => boolean | number;
}

/** Repeats `work` with jittered exponential back-off, and throws the last error. */
export async function retry<T>(work: () => Promise<T>, options: RetryOptions): Promise<T> {
  const { clock, signal, tries, firstWaitMs = 200, maxWaitMs = 30_000 } = options;
  for (let tried = 1; ; tried++) {
    signal.throwIfAborted();
    try {
      return await work();
    } catch (error) {
      const verdict = signal.aborted ? false : options.when(error);
      const asked = typeof verdict === "number" ? verdict : 0;
      if (verdict === false || tried >= tries || asked > maxWaitMs) throw error;
      const backOff = Math.min(firstWaitMs * 2 ** (tried - 1), maxWaitMs) * (0.5 + Math.random() / 2);
      await clock.sleep(Math.max(asked, backOff), signal);
    }
  }
}

/** Stops waiting for work that cannot itself be cancelled, or that others are waiting for too. */
export function abortable<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const stop = () => reject(signal.reason);
    work.then(resolve, reject).finally(() => signal.removeEventListener("abort", stop));
    if (signal.aborted) stop();
    else signal.addEventListener("abort", stop, { once: true });
  });
}

/** A signal that is never aborted, for work that has its own time limit and must not be cut short. */
export function uninterrupted(): AbortSignal {
  return shared(new AbortController().signal);
}

/** Lets any number of waits listen to one signal without Node warning of a leak. */
export function shared(signal: AbortSignal): AbortSignal {
  setMaxListeners(0, signal);
  return signal;
}

export function anyOf(signals: AbortSignal[]): AbortSignal {
  return shared(AbortSignal.any(signals));
}
