import type { TxtValue } from "../rotation/challenge-dns.js";
import type { Clock } from "../runtime/clock.js";
import { abortable } from "../runtime/waiting.js";
import { type DnsProvider, ValuesRefused } from "./provider.js";
import { keyOf } from "./values.js";

type Action = "add" | "remove";

interface Request {
  readonly action: Action;
  readonly values: readonly TxtValue[];
  readonly arrived: number;
  /** From here on an abort has to wait for the write. */
  taken(): void;
  written(result: Written): void;
  failed(error: unknown): void;
}

interface Written {
  /** The provider's word that it serves the values, shared by the whole batch. */
  readonly served: Promise<void>;
}

export interface WriteQueueOptions {
  readonly provider: () => Promise<DnsProvider>;
  readonly gatherMs: number;
  /** The least time between two adds, or two removals, so that values which trickle in still share writes. */
  readonly spacingMs?: number | undefined;
  readonly clock: Clock;
  readonly closed: AbortSignal;
}

/** Merges the writes of many callers to one zone, and makes them one at a time. */
export class WriteQueue {
  readonly #waiting = new Set<Request>();
  readonly #lastWrite: Record<Action, number> = { add: -Infinity, remove: -Infinity };
  #draining: Promise<void> | undefined;

  constructor(private readonly options: WriteQueueOptions) {}

  /** Returns the same object to all callers whose values went in one write. */
  async add(values: readonly TxtValue[], signal: AbortSignal): Promise<object> {
    const written = await this.#submit("add", values, signal);
    await abortable(written.served, signal);
    return written;
  }

  async remove(values: readonly TxtValue[], signal: AbortSignal): Promise<void> {
    await this.#submit("remove", values, signal);
  }

  async drained(): Promise<void> {
    await this.#draining;
  }

  #submit(action: Action, values: readonly TxtValue[], signal: AbortSignal): Promise<Written> {
    return new Promise((written, failed) => {
      signal.throwIfAborted();
      const leave = () => {
        this.#waiting.delete(request);
        failed(signal.reason);
      };
      const taken = () => signal.removeEventListener("abort", leave);
      const request = { action, values, arrived: this.options.clock.now(), taken, written, failed };
      signal.addEventListener("abort", leave, { once: true });
      this.#waiting.add(request);
      this.#draining ??= this.#drain();
    });
  }

  async #drain(): Promise<void> {
    const { clock, gatherMs, spacingMs = 0 } = this.options;
    for (let [oldest] = this.#waiting; oldest; [oldest] = this.#waiting) {
      const from = Math.max(oldest.arrived + gatherMs, this.#lastWrite[oldest.action] + spacingMs);
      await clock.sleep(Math.min(Math.max(gatherMs, spacingMs), Math.max(0, from - clock.now())));
      await this.#write(this.#takeBatch());
      this.#lastWrite[oldest.action] = clock.now();
    }
    this.#draining = undefined;
  }

  /** The oldest request and all others with its action, except any that would overtake one for the same value. */
  #takeBatch(): Request[] {
    const [oldest] = this.#waiting;
    const batch: Request[] = [];
    const passedOver = new Set<string>();
    for (const request of this.#waiting) {
      const keys = request.values.map(keyOf);
      if (request.action === oldest?.action && !keys.some((key) => passedOver.has(key))) {
        this.#waiting.delete(request);
        request.taken();
        batch.push(request);
      } else {
        for (const key of keys) passedOver.add(key);
      }
    }
    return batch;
  }

  /** No caller's signal reaches the provider: a write that is cut short may still take effect later. */
  async #write(batch: readonly Request[]): Promise<void> {
    const action = batch[0]?.action;
    if (!action) return;
    const { closed } = this.options;
    const distinct = new Map(batch.flatMap(({ values }) => values.map((value) => [keyOf(value), value] as const)));
    try {
      const provider = await this.options.provider();
      await provider[action]([...distinct.values()], closed);
      const served = (action === "add" && provider.settled?.(closed)) || Promise.resolve();
      // Every caller may have left by the time this fails.
      served.catch(() => {});
      const written = { served };
      for (const request of batch) request.written(written);
    } catch (error) {
      if (error instanceof ValuesRefused && batch.length > 1) {
        const half = batch.length >> 1;
        await this.#write(batch.slice(0, half));
        await this.#write(batch.slice(half));
      } else {
        for (const request of batch) request.failed(error);
      }
    }
  }
}
