import type { z } from "zod";
import { CertwheelError } from "../runtime/errors.js";
import type { Document, PageRequest, Revision, Store, Stored } from "./store.js";

/** Every document of a collection, a page at a time. */
export async function* scan(store: Store, collection: string, request: PageRequest = {}): AsyncGenerator<Stored> {
  let after = request.after;
  do {
    const page = await store.page(collection, { ...request, after });
    yield* page.items;
    after = page.next;
  } while (after !== undefined);
}

export function malformed(collection: string, key: string, error: z.ZodError): CertwheelError {
  const problems = error.issues.map(({ path, message }) => (path.length ? `${path.join(".")}: ${message}` : message));
  return new CertwheelError(`The stored item "${key}" of ${collection} is malformed: ${problems.join("; ")}`, {
    fix: "Correct the item, or remove it (an asset with `assets remove --force`) and add it again.",
  });
}

/** One collection of a store, with its documents parsed on the way out. */
export class Collection<T extends Document> {
  constructor(
    private readonly store: Store,
    private readonly name: string,
    private readonly schema: z.ZodType<T>,
  ) {}

  async read(key: string): Promise<Stored<T> | undefined> {
    const stored = await this.store.get(this.name, key);
    return stored && this.#parse(stored);
  }

  async get(key: string): Promise<T | undefined> {
    return (await this.read(key))?.value;
  }

  put(key: string, value: T, expected: Revision | undefined): Promise<Revision | undefined> {
    return this.store.put(this.name, key, value, expected);
  }

  delete(key: string, expected: Revision): Promise<boolean> {
    return this.store.delete(this.name, key, expected);
  }

  /** Reads, changes and writes until no other write came between. Returning `undefined` deletes the document. */
  async update<Next extends T | undefined>(key: string, change: (current: T | undefined) => Next): Promise<Next> {
    for (;;) {
      const current = await this.read(key);
      const next = change(current?.value);
      if (next === current?.value) return next;
      const written = next
        ? await this.put(key, next, current?.revision)
        : current && (await this.delete(key, current.revision));
      if (written) return next;
    }
  }

  async *all(request?: PageRequest): AsyncGenerator<Stored<T>> {
    for await (const stored of scan(this.store, this.name, request)) yield this.#parse(stored);
  }

  /** As `all`, but a malformed document goes to `onMalformed` and hides no other. */
  async *readable(onMalformed: (key: string, error: CertwheelError) => void): AsyncGenerator<Stored<T>> {
    for await (const stored of scan(this.store, this.name)) {
      const parsed = this.schema.safeParse(stored.value);
      if (parsed.success) yield { ...stored, value: parsed.data };
      else onMalformed(stored.key, malformed(this.name, stored.key, parsed.error));
    }
  }

  /** Deletes the document, whatever it holds. */
  async remove(key: string): Promise<void> {
    for (let stored = await this.store.get(this.name, key); stored; stored = await this.store.get(this.name, key)) {
      await this.delete(key, stored.revision);
    }
  }

  /** The documents with the highest keys, highest first. */
  async last(count: number): Promise<Stored<T>[]> {
    const found: Stored<T>[] = [];
    for await (const stored of this.all({ descending: true, limit: count })) {
      if (found.push(stored) >= count) break;
    }
    return found;
  }

  #parse(stored: Stored): Stored<T> {
    const parsed = this.schema.safeParse(stored.value);
    if (!parsed.success) throw malformed(this.name, stored.key, parsed.error);
    return { ...stored, value: parsed.data };
  }
}
