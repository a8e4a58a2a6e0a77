/** Hands out a fixed capacity in order of arrival. */
export class Semaphore {
  #used = 0;
  readonly #waiting = new Set<{ readonly weight: number; readonly admit: () => void }>();

  constructor(private readonly capacity: number) {}

  get idle(): boolean {
    return this.#used === 0 && this.#waiting.size === 0;
  }

  async run<T>(work: () => Promise<T>, signal?: AbortSignal, weight = 1): Promise<T> {
    const taken = Math.min(weight, this.capacity);
    await this.#take(taken, signal);
    try {
      return await work();
    } finally {
      this.#used -= taken;
      this.#admit();
    }
  }

  #take(weight: number, signal: AbortSignal | undefined): Promise<void> {
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      const leave = () => {
        this.#waiting.delete(waiter);
        reject(signal?.reason);
        this.#admit();
      };
      const admit = () => {
        signal?.removeEventListener("abort", leave);
        resolve();
      };
      const waiter = { weight, admit };
      signal?.addEventListener("abort", leave, { once: true });
      this.#waiting.add(waiter);
      this.#admit();
    });
  }

  #admit(): void {
    for (const waiter of this.#waiting) {
      if (this.#used + waiter.weight > this.capacity) return;
      this.#waiting.delete(waiter);
      this.#used += waiter.weight;
      waiter.admit();
    }
  }
}

/** Maps with at most `limit` calls under way, keeping the order. After a failure no new call starts. */
export async function mapConcurrently<T, R>(
  items: readonly T[],
  limit: number,
  work: (item: T) => Promise<R>,
): Promise<R[]> {
  const results: R[] = [];
  const errors: unknown[] = [];
  const queue = items.entries();
  const worker = async () => {
    for (const [index, item] of queue) {
      if (errors.length > 0) return;
      try {
        results[index] = await work(item);
      } catch (error) {
        errors.push(error);
      }
    }
  };
  await Promise.all(Array.from({ length: Math.min(limit, items.length) }, worker));
  if (errors.length > 0) throw errors[0];
  return results;
}
