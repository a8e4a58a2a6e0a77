import { join } from "node:path";
import { expect, test } from "vitest";
import { createAccounts } from "../../lib/rotation/accounts.js";
import { Leases } from "../../lib/rotation/leases.js";
import { recordsIn } from "../../lib/rotation/records.js";
import { systemClock } from "../../lib/runtime/clock.js";
import { uninterrupted } from "../../lib/runtime/waiting.js";
import { openSqliteStore } from "../../lib/store/sqlite/sqlite-store.js";
import { scratchFolder } from "../lab/cli.js";

const dir = scratchFolder();

test("a new key is never paired with the account of a key that was lost", async () => {
  const store = openSqliteStore(join(dir, "db"));
  const records = recordsIn(store);
  const leases = new Leases({ records: records.leases, clock: systemClock, lifetimeMs: 60_000, local: true });
  let kept;
  const accounts = createAccounts(records, { get: async () => kept, create: async (_, key) => (kept ??= key) }, leases);
  const ensure = (key, register) => accounts.ensure("ca", { newKey: async () => key, register }, uninterrupted());
  const urlFor = async (key) => `account of ${key}`;

  await ensure("first", urlFor);
  kept = undefined;
  await expect(ensure("second", () => Promise.reject(new Error("died")))).rejects.toThrow("died");
  expect(await ensure("third", urlFor)).toEqual({ key: "second", url: "account of second" });
  await store.close();
});
