import { MINUTE } from "../runtime/clock.js";
import { CertwheelError } from "../runtime/errors.js";
import type { Account, Accounts } from "./authority.js";
import type { Leases } from "./leases.js";
import type { Records } from "./records.js";

/** Where the private keys of ACME accounts are kept, by directory URL. `create` is called under a lease. */
export interface AccountKeys {
  get(directory: string): Promise<string | undefined>;
  /** Stores the key unless there is one, and returns the one that is stored. */
  create(directory: string, key: string): Promise<string>;
}

/** How a value that the vault has encrypted begins. */
export const SEALED = "sealed:";

/** Keys whose keeper is loaded when one is first needed. */
export function keysFrom(open: () => Promise<AccountKeys>): AccountKeys {
  return {
    get: async (directory) => (await open()).get(directory),
    create: async (directory, key) => (await open()).create(directory, key),
  };
}

export function keysInStore({ accounts }: Records): AccountKeys {
  return {
    async get(directory) {
      const key = (await accounts.get(directory))?.key;
      if (!key?.startsWith(SEALED)) return key;
      throw new CertwheelError(
        `The ACME account key for ${directory} is encrypted, and the config has no master key.`,
        {
          fix: "Put vault.master_key back in the config.",
        },
      );
    },
    create: async (directory, key) =>
      (await accounts.update(directory, (account) => ({ ...account, key: account?.key ?? key }))).key,
  };
}

export function createAccounts({ accounts }: Records, keys: AccountKeys, leases: Leases): Accounts {
  async function find(directory: string): Promise<Account | undefined> {
    const url = (await accounts.get(directory))?.url;
    const key = await keys.get(directory);
    return key === undefined ? undefined : { key, url };
  }

  return {
    find,
    async ensure(directory, { newKey, register }, signal) {
      const known = await find(directory);
      if (known?.url) return { key: known.key, url: known.url };
      return leases.hold([{ key: `account at ${directory}` }], { signal, waitMs: 5 * MINUTE }, async () => {
        const account = await find(directory);
        // A URL that has outlived its key must not be taken for the new key's, even if this process dies next.
        if (!account)
          await accounts.update(directory, (stored) => (stored?.url ? { ...stored, url: undefined } : stored));
        const key = account?.key ?? (await keys.create(directory, await newKey()));
        const url = account?.url ?? (await register(key));
        await accounts.update(directory, (stored) => ({ ...stored, url }));
        return { key, url };
      });
    },
    async forget(directory, url) {
      await accounts.update(directory, (stored) => (stored?.url === url ? { ...stored, url: undefined } : stored));
    },
  };
}
