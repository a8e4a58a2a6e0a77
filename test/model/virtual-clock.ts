import { setImmediate as idle } from "node:timers/promises";

/** A clock that jumps to the next timer whenever nothing else is left to do. Work on it must do no real I/O. */
export class VirtualClock {
  /** By the instant at which they fire, latest first. */
  #timers = [];

  constructor(private time: number) {}

  now = () => this.time;

  sleep = (ms, signal?) =>
    new Promise<void>((resolve, reject) => {
      signal?.throwIfAborted();
      const timer = { at: this.time + ms, fire: undefined };
      const stop = () => {
        timer.fire = undefined;
        reject(signal.reason);
      };
      timer.fire = () => {
        signal?.removeEventListener("abort", stop);
        resolve();
      };
      signal?.addEventListener("abort", stop, { once: true });
      let [low, high] = [0, this.#timers.length];
      while (low < high) {
        const middle = (low + high) >> 1;
        if (this.#timers[middle].at > timer.at) low = middle + 1;
        else high = middle;
      }
      this.#timers.splice(low, 0, timer);
    });

  jumpTo(time: number) {
    this.time = Math.max(this.time, time);
  }

  /** Moves time on until `work` has settled. */
  async drive<T>(work: Promise<T>): Promise<T> {
    let settled = false;
    const settle = () => {
      settled = true;
    };
    work.then(settle, settle);
    for (await idle(); !settled; await idle()) {
      while (this.#timers.length > 0 && !this.#timers.at(-1).fire) this.#timers.pop();
      this.jumpTo(this.#timers.at(-1)?.at ?? 0);
      while (this.#timers.at(-1)?.at <= this.time) this.#timers.pop().fire?.();
    }
    return work;
  }
}
