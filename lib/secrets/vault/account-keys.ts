import { type AccountKeys, SEALED } from "../../rotation/accounts.js";
import type { Actor, Audit } from "../../rotation/audit/audit.js";
import { type Records, recordsIn } from "../../rotation/records.js";
import type { Store } from "../../rotation/store.js";
import { CertwheelError } from "../../runtime/errors.js";
import { once } from "../../runtime/memo.js";
import { type KeyRing, keyIdIn } from "./key-ring.js";
import { CERTWHEEL, type Uses } from "./uses.js";

const boundTo = (directory: string) => `account ${directory}`;

/** ACME account keys, encrypted where they lie in the store. */
export class SealedAccountKeys implements AccountKeys {
  readonly #accounts: Records["accounts"];
  readonly #adopted = once(() => this.adopt(CERTWHEEL));

  constructor(
    private readonly store: Store,
    private readonly ring: KeyRing,
    private readonly audit: Audit,
    private readonly uses: Uses,
  ) {
    this.#accounts = recordsIn(store).accounts;
  }

  async get(directory: string): Promise<string | undefined> {
    await this.#adopted();
    const key = (await this.#accounts.get(directory))?.key;
    return key?.startsWith(SEALED) ? this.#open(directory, key) : key;
  }

  async create(directory: string, key: string): Promise<string> {
    const entry = { actor: CERTWHEEL, action: "vault.set", resource: boundTo(directory) };
    const stored = await this.audit.record(entry, async () => {
      const sealed = await this.ring.seal(key, boundTo(directory));
      return this.#accounts.update(directory, (account) => ({ ...account, key: account?.key ?? sealed }));
    });
    return stored.key.startsWith(SEALED) ? this.#open(directory, stored.key) : stored.key;
  }

  /** Encrypts the keys that are in plain text, and wipes what is left of them from the store's files. */
  async adopt(actor: Actor): Promise<void> {
    const lingering: string[] = [];
    for await (const { key: directory, value } of this.#accounts.all()) {
      const plain = value.key?.startsWith(SEALED) ? undefined : value.key;
      if (plain || value.lingering) lingering.push(directory);
      if (!plain) continue;
      await this.audit.record({ actor, action: "vault.encrypt", resource: boundTo(directory) }, async () => {
        const key = await this.ring.seal(plain, boundTo(directory));
        await this.#accounts.update(directory, (now) => (now?.key === plain ? { ...now, key, lingering: true } : now));
      });
    }
    if (lingering.length === 0 || (await this.store.scrub?.()) === false) return;
    for (const directory of lingering) {
      await this.#accounts.update(directory, (now) => now && { ...now, lingering: undefined });
    }
  }

  /** Moves each key under the data key `id`. Returns those that cannot be read. */
  async reseal(id: string): Promise<string[]> {
    const unreadable: string[] = [];
    for await (const { key: directory, value } of this.#accounts.all()) {
      if (!value.key?.startsWith(SEALED) || keyIdIn(value.key) === id) continue;
      const plain = await this.ring.open(value.key, boundTo(directory));
      if (plain === undefined) {
        unreadable.push(boundTo(directory));
        continue;
      }
      const key = await this.ring.seal(plain, boundTo(directory));
      await this.#accounts.update(directory, (now) => (now?.key === value.key ? { ...now, key } : now));
    }
    return unreadable;
  }

  #open(directory: string, sealed: string): Promise<string> {
    return this.uses.of(boundTo(directory), async () => {
      const key = await this.ring.open(sealed, boundTo(directory));
      if (key !== undefined) return key;
      throw new CertwheelError(`The ACME account key for ${directory} has been altered, or moved from another CA.`, {
        fix: "Restore a backup.",
      });
    });
  }
}
