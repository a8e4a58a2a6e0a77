import { afterEach, beforeEach, describe, expect, test } from "vitest";
import { scan } from "../../lib/rotation/collection.js";
import { ASSETS } from "../../lib/rotation/store.js";

/** What every store promises. `create` gives a function that opens one more connection to one new, empty store. */
export function storeContract(create) {
  describe.each([ASSETS, "things/one"])("the store contract, on %s", (collection) => {
    let store;
    let other;
    const item = (key, fields = {}) => ({ system_name: key, ...fields });
    const all = async (request = {}) => {
      const found = [];
      for await (const stored of scan(store, collection, request)) found.push(stored);
      return found;
    };

    beforeEach(async () => {
      const open = await create();
      [store, other] = [await open(), await open()];
    });
    afterEach(() => Promise.all([store.close(), other.close()]));

    test("gives back what was put, to another connection too", async () => {
      const value = item('it\'s; "ü"', { text: "", n: 1.5, no: false, list: [], nested: { a: ["b", { c: 0 }] } });
      const revision = await store.put(collection, value.system_name, { ...value, absent: undefined }, undefined);
      expect(await other.get(collection, value.system_name)).toStrictEqual({ key: value.system_name, value, revision });
      expect(await other.get(collection, "another")).toBeUndefined();
      expect(await other.get("things", value.system_name)).toBeUndefined();
    });

    test("lets exactly one of many racing writers win", async () => {
      const race = async (expected) => {
        const puts = Array.from({ length: 20 }, (_, n) =>
          [store, other][n % 2].put(collection, "k", item("k", { n }), expected),
        );
        const winners = (await Promise.all(puts)).filter(Boolean);
        expect(winners).toEqual([(await store.get(collection, "k")).revision]);
        return winners[0];
      };
      await race(await race(undefined));
    });

    test("refuses a stale revision, even after the key was deleted and made again", async () => {
      const first = await store.put(collection, "k", item("k"), undefined);
      expect(await other.delete(collection, "k", first)).toBe(true);
      expect(await store.put(collection, "k", item("k"), first)).toBeUndefined();
      await other.put(collection, "k", item("k", { n: 2 }), undefined);
      expect(await store.put(collection, "k", item("k"), first)).toBeUndefined();
      expect(await store.delete(collection, "k", first)).toBe(false);
      expect((await store.get(collection, "k")).value.n).toBe(2);
    });

    test("pages through everything once", async () => {
      const keys = Array.from({ length: 130 }, (_, n) => `key-${String(n).padStart(3, "0")}`);
      await store.updateMany(collection, new Map(keys.map((key) => [key, key])), (key) => item(key));
      await store.put("things/one-more", "key-000", {}, undefined);
      const found = (await all({ limit: 13 })).map(({ key }) => key);
      expect(collection === ASSETS ? found.sort() : found).toEqual(keys);
      if (collection === ASSETS) return;
      expect((await all({ limit: 50, descending: true })).map(({ key }) => key)).toEqual(keys.toReversed());
    });

    test("updates many, or none if one change throws", async () => {
      await store.put(collection, "a", item("a", { n: 1 }), undefined);
      const inputs = new Map(["a", "b", "c"].map((key) => [key, key]));
      const add = (key, current) => (key === "c" ? undefined : item(key, { n: (current?.n ?? 0) + 1 }));
      const refuseLast = (key, current) => {
        if (key === "c") throw new Error("bad row");
        return add(key, current);
      };
      await expect(store.updateMany(collection, inputs, refuseLast)).rejects.toThrow("bad row");
      expect((await all()).map(({ value }) => value)).toEqual([item("a", { n: 1 })]);

      await Promise.all([store, other].map((each) => each.updateMany(collection, inputs, add)));
      expect(Object.fromEntries((await all()).map(({ key, value }) => [key, value.n]))).toEqual({ a: 3, b: 2 });
    });
  });
}
