import { randomUUID } from "node:crypto";
import type { Change, Document, Page, PageRequest, Revision, Store, Stored } from "../../rotation/store.js";
import type { AwsCall } from "../../runtime/aws-call.js";
import { systemClock } from "../../runtime/clock.js";
import { InputError } from "../../runtime/errors.js";
import { once } from "../../runtime/memo.js";
import { mapConcurrently } from "../../runtime/semaphore.js";
import { checkStorable, isStorableKey, type Shelf, shelfOf } from "./items.js";
import type { DynamodbSettings } from "./settings.js";
import { MAX_BATCH, Tables } from "./tables.js";

export const DYNAMODB_FORMAT = 1;
const STAMP = { collection: "meta", key: "format" };

/** Both stay under the SDK's 50 connections. */
const READS_AT_ONCE = 8;
const WRITES_AT_ONCE = 32;

/** Contacts nothing until it is used, and writes nothing until it is written to. */
export function openDynamodbStore({ name, region }: DynamodbSettings, limits: Partial<AwsCall> = {}): Store {
  return new DynamodbStore(name, new Tables(region, { clock: systemClock, ...limits }));
}

class DynamodbStore implements Store {
  readonly local = false;
  readonly #readable = once(() => this.#isStamped());
  readonly #writable = once(async () => {
    if (await this.#readable()) return;
    const shelf = shelfOf(this.deployment, STAMP.collection);
    if (!(await this.#write(shelf, STAMP.key, { format: DYNAMODB_FORMAT }, undefined))) await this.#isStamped();
  });

  constructor(
    private readonly deployment: string,
    private readonly tables: Tables,
  ) {}

  async get(collection: string, key: string): Promise<Stored | undefined> {
    await this.#readable();
    return isStorableKey(key) ? this.tables.get(shelfOf(this.deployment, collection), key) : undefined;
  }

  async put(collection: string, key: string, value: Document, expected: Revision | undefined) {
    checkStorable(collection, key, value);
    await this.#writable();
    return this.#write(shelfOf(this.deployment, collection), key, value, expected);
  }

  async delete(collection: string, key: string, expected: Revision): Promise<boolean> {
    await this.#writable();
    const verdict = await this.tables.delete(shelfOf(this.deployment, collection), key, expected);
    if (verdict !== "unsure") return verdict === "done";
    return (await this.get(collection, key)) === undefined;
  }

  async page(collection: string, request: PageRequest = {}): Promise<Page> {
    await this.#readable();
    return this.tables.page(shelfOf(this.deployment, collection), request);
  }

  /** Works out every change before the first write, and holds only the changed documents meanwhile. */
  async updateMany<Input>(collection: string, inputs: ReadonlyMap<string, Input>, change: Change<Input>) {
    await this.#readable();
    const shelf = shelfOf(this.deployment, collection);
    const plan = (key: string, input: Input, current: Stored | undefined) => {
      const next = change(input, current?.value);
      if (next) checkStorable(collection, key, next);
      return next && { key, input, next, expected: current?.revision };
    };
    const entries = [...inputs];
    const starts = Array.from({ length: Math.ceil(entries.length / MAX_BATCH) }, (_, index) => index * MAX_BATCH);
    const planned = await mapConcurrently(starts, READS_AT_ONCE, async (start) => {
      const batch = entries.slice(start, start + MAX_BATCH);
      const keys = batch.map(([key]) => key).filter(isStorableKey);
      const found = keys.length > 0 ? await this.tables.getMany(shelf, keys) : undefined;
      return batch.flatMap(([key, input]) => plan(key, input, found?.get(key)) ?? []);
    });
    await mapConcurrently(planned.flat(), WRITES_AT_ONCE, async (first) => {
      await this.#writable();
      let write: typeof first | undefined = first;
      while (write && !(await this.#write(shelf, write.key, write.next, write.expected))) {
        write = plan(first.key, first.input, await this.tables.get(shelf, first.key));
      }
    });
  }

  async close(): Promise<void> {
    this.tables.close();
  }

  /** A revision is its write's id, then that of the write before: a lost answer can be made out even one write later. */
  async #write(shelf: Shelf, key: string, value: Document, expected: Revision | undefined) {
    const id = randomUUID();
    const revision = `${id}/${expected?.slice(0, id.length) ?? ""}`;
    const verdict = await this.tables.put(shelf, shelf.toItem(key, value, revision), expected);
    const won = verdict === "unsure" ? (await this.tables.get(shelf, key))?.revision.includes(id) : verdict === "done";
    return won ? revision : undefined;
  }

  async #isStamped(): Promise<boolean> {
    const stamp = await this.tables.get(shelfOf(this.deployment, STAMP.collection), STAMP.key);
    if (!stamp) return false;
    const { format } = stamp.value;
    if (typeof format === "number" && format <= DYNAMODB_FORMAT) return true;
    throw new InputError(
      `The tables of ${this.deployment} are in format ${format}, and this release reads formats up to ${DYNAMODB_FORMAT}.`,
      { fix: "Upgrade certwheel." },
    );
  }
}
