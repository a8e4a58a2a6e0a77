import { abortable } from "../runtime/waiting.js";

interface Loading<T> {
  readonly signal: AbortSignal;
  readonly result: Promise<T>;
  value?: T;
}

/**
 * One result for all callers. Unlike `once`, it can be dropped when stale, and the work stops with the caller that
 * started it, whereupon another that still waits starts it again.
 */
export class SharedResult<T> {
  #current: Loading<T> | undefined;

  constructor(private readonly load: (signal: AbortSignal) => Promise<T>) {}

  async get(signal: AbortSignal): Promise<T> {
    signal.throwIfAborted();
    const current = this.#current ?? this.#start(signal);
    try {
      current.value = await abortable(current.result, signal);
      return current.value;
    } catch (error) {
      if (signal.aborted || !current.signal.aborted) throw error;
      return this.get(signal);
    }
  }

  /** Does nothing if `stale` has been replaced already. */
  drop(stale: T): void {
    if (this.#current?.value === stale) this.#current = undefined;
  }

  #start(signal: AbortSignal): Loading<T> {
    this.#current = { signal, result: this.load(signal) };
    this.#current.result.catch(() => {
      this.#current = undefined;
    });
    return this.#current;
  }
}
