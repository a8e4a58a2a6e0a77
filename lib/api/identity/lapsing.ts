import { z } from "zod";
import { Collection } from "../../rotation/collection.js";
import type { Store } from "../../rotation/store.js";
import { type Clock, HOUR, SECOND } from "../../runtime/clock.js";

const noteSchema = z.object({ until: z.number(), refused: z.boolean().optional(), expires_at: z.number() });
type Note = Omit<z.infer<typeof noteSchema>, "expires_at">;

/** Notes that count only until a time: guesses made, addresses seen and sessions ended. */
export class Lapsing {
  readonly #notes: Collection<z.infer<typeof noteSchema>>;
  #nextSweep = 0;

  constructor(
    private readonly store: Store,
    private readonly clock: Clock,
  ) {
    this.#notes = new Collection(store, "identity/lapsing", noteSchema);
  }

  async has(key: string): Promise<boolean> {
    return ((await this.#notes.get(key))?.until ?? 0) > this.clock.now();
  }

  /** `change` may be called again. Returning the note that it was given writes nothing. */
  async update(key: string, change: (note: Note | undefined) => Note | undefined): Promise<void> {
    await this.#sweep();
    await this.#notes.update(key, (current) => {
      const next = change(current);
      return next === current ? current : next && { ...next, expires_at: Math.ceil(next.until / SECOND) };
    });
  }

  /** DynamoDB drops lapsed documents by itself. */
  async #sweep(): Promise<void> {
    const now = this.clock.now();
    if (!this.store.local || now < this.#nextSweep) return;
    this.#nextSweep = now + HOUR;
    for await (const { key, value, revision } of this.#notes.all()) {
      if (value.until <= now) await this.#notes.delete(key, revision);
    }
  }
}
