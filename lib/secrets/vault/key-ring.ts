import { randomBytes } from "node:crypto";
import { z } from "zod";
import { SEALED } from "../../rotation/accounts.js";
import { Collection } from "../../rotation/collection.js";
import type { Store, Stored } from "../../rotation/store.js";
import type { Clock } from "../../runtime/clock.js";
import { CertwheelError } from "../../runtime/errors.js";
import { memoize } from "../../runtime/memo.js";
import { decrypt, encrypt, KEY_BYTES } from "./cipher.js";
import { type MasterKey, wrappedSchema } from "./master-key.js";

const keySchema = wrappedSchema.extend({ created_at: z.iso.datetime() });
type StoredKey = Stored<z.infer<typeof keySchema>>;

/** Where a backup's copy of a key differs from the store's, `restore` adds it as `ID~SUFFIX`. */
const idOf = ({ key }: StoredKey) => key.replace(/~.*/, "");

/** The id of the data key that a value is sealed under. */
export const keyIdIn = (sealed: string) => sealed.split(":")[1] ?? "";

/**
 * The data keys, each wrapped by the master key. The last one encrypts. None is ever dropped: the store has no
 * transactions, so a slow writer may still use an older one, and a backup's values do.
 */
export class KeyRing {
  readonly #keys: Collection<StoredKey["value"]>;
  readonly #key = memoize(async (id: string) => (await this.#unwrap(id, await this.#all())).key);

  constructor(
    store: Store,
    private readonly master: MasterKey,
    private readonly previous: MasterKey | undefined,
    private readonly clock: Clock,
  ) {
    this.#keys = new Collection(store, "vault-keys", keySchema);
  }

  async current(): Promise<{ id: string; createdAt: number } | undefined> {
    const [last] = await this.#keys.last(1);
    return last && { id: idOf(last), createdAt: Date.parse(last.value.created_at) };
  }

  async add(): Promise<string> {
    const number = Number.parseInt((await this.current())?.id ?? "0", 10) + 1;
    // The random part keeps apart the keys of two processes, and of two stores that `restore` brings together.
    const id = `${String(number).padStart(6, "0")}-${randomBytes(6).toString("hex")}`;
    const wrapped = await this.master.wrap(id, randomBytes(KEY_BYTES));
    // A role may be allowed to encrypt and not to decrypt.
    await this.#check(id, wrapped);
    await this.#keys.put(id, { ...wrapped, created_at: new Date(this.clock.now()).toISOString() }, undefined);
    return id;
  }

  async seal(plain: string, boundTo: string): Promise<string> {
    const id = (await this.current())?.id ?? (await this.add());
    return `${SEALED}${id}:${encrypt(await this.#key(id), Buffer.from(plain), boundTo)}`;
  }

  /** `undefined`: it has been altered, or was sealed for something else. */
  async open(sealed: string, boundTo: string): Promise<string | undefined> {
    const [, id, data] = /^sealed:(\d+-[0-9a-f]+):(.+)$/.exec(sealed) ?? [];
    if (!id || !data || !(await this.#keys.read(id))) return undefined;
    return decrypt(await this.#key(id), data, boundTo)?.toString();
  }

  /** Leaves every key wrapped by the master key alone. Nothing is written unless all of them open. */
  async rewrap(): Promise<void> {
    const all = await this.#all();
    const stale = [];
    for (const stored of all.filter((each) => each.key === idOf(each))) {
      const { key, upToDate } = await this.#unwrap(stored.key, all);
      if (!upToDate) stale.push({ stored, key });
    }
    for (const { stored, key } of stale) {
      const wrapped = await this.master.wrap(stored.key, key);
      await this.#check(stored.key, wrapped);
      const next = { ...wrapped, created_at: stored.value.created_at };
      if (!(await this.#keys.put(stored.key, next, stored.revision))) return this.rewrap();
    }
    for (const copy of all) if (copy.key !== idOf(copy)) await this.#keys.delete(copy.key, copy.revision);
  }

  async #check(id: string, wrapped: z.infer<typeof wrappedSchema>): Promise<void> {
    if (await this.master.unwrap(id, wrapped)) return;
    throw new CertwheelError("The master key does not decrypt what it has just encrypted.", {
      fix: "Check vault.master_key.",
    });
  }

  async #all(): Promise<StoredKey[]> {
    const all: StoredKey[] = [];
    for await (const stored of this.#keys.all()) all.push(stored);
    return all;
  }

  async #unwrap(id: string, all: readonly StoredKey[]): Promise<{ key: Buffer; upToDate: boolean }> {
    const copies = all.filter((each) => idOf(each) === id);
    for (const master of [this.master, this.previous]) {
      for (const copy of copies) {
        const key = await master?.unwrap(id, copy.value);
        if (key) return { key, upToDate: master === this.master && copy.key === id };
      }
    }
    throw new CertwheelError(
      `The master key does not open the vault's data key ${id}: it is the wrong key, or the data key has been altered.`,
      {
        fix: `Use the master key (of type ${copies[0]?.value.by}) that the vault was written with. To change it, name the old one as vault.previous and run \`certwheel vault rotate-key\`.`,
      },
    );
  }
}
