import { z } from "zod";
import { mapConcurrently } from "../../runtime/semaphore.js";
import { Collection } from "../collection.js";
import type { Revision, Store } from "../store.js";

export const AUDIT_LISTS = "audit/lists";
/** On average. Three times as many of the longest names still fit a DynamoDB item. */
const NAMES_IN_A_LIST = 500;
const AT_ONCE = 32;

const listSchema = z.object({ names: z.array(z.string()), expires_at: z.number() });
const listsIn = (store: Store) => new Collection(store, AUDIT_LISTS, listSchema);

/** FNV-1a. Stored lists depend on it. */
function listOf(name: string, count: number): number {
  let hash = 0x811c9dc5;
  for (let index = 0; index < name.length; index++) hash = Math.imul(hash ^ name.charCodeAt(index), 0x01000193);
  return (hash >>> 8) % count;
}

function spread(names: readonly string[], count: number): string[][] {
  const lists = Array.from({ length: count }, (): string[] => []);
  for (const name of names) lists[listOf(name, count)]?.push(name);
  return lists;
}

interface Written {
  readonly key: string;
  readonly size: number;
  readonly revision: Revision | undefined;
}

/** The names of an event that concerns many, spread by hash so that one read says whether a name is among them. */
export class ResourceLists {
  private constructor(
    private readonly store: Store,
    private readonly expires_at: number,
    private readonly written: readonly Written[],
  ) {}

  static async write(store: Store, { id, expires_at }: { id: string; expires_at: number }, all: readonly string[]) {
    const lists = spread(all, Math.ceil(all.length / NAMES_IN_A_LIST));
    const written = await mapConcurrently([...lists.entries()], AT_ONCE, async ([index, names]) => {
      const key = `${id}/${index}`;
      return { key, size: names.length, revision: await listsIn(store).put(key, { names, expires_at }, undefined) };
    });
    return new ResourceLists(store, expires_at, written);
  }

  get count(): number {
    return this.written.length;
  }

  /** Keeps only these of the names. */
  async narrow(kept: readonly string[]): Promise<void> {
    const { store, expires_at } = this;
    const lists = spread(kept, this.count);
    await mapConcurrently([...this.written.entries()], AT_ONCE, async ([index, { key, size, revision }]) => {
      const names = lists[index] ?? [];
      if (!revision || names.length === size) return;
      if (names.length === 0) await listsIn(store).delete(key, revision);
      else await listsIn(store).put(key, { names, expires_at }, revision);
    });
  }
}

export async function isListed(store: Store, id: string, count: number, name: string): Promise<boolean> {
  return (await listsIn(store).get(`${id}/${listOf(name, count)}`))?.names.includes(name) ?? false;
}

/** The names in the event's first `count` lists. */
export async function listedNames(store: Store, id: string, count: number): Promise<string[]> {
  const keys = Array.from({ length: count }, (_, index) => `${id}/${index}`);
  const lists = await mapConcurrently(keys, AT_ONCE, (key) => listsIn(store).get(key));
  return lists.flatMap((list) => list?.names ?? []).sort();
}
