import fc from "fast-check";
import { expect, test } from "vitest";
import { formBatches, MAX_BATCHES } from "../../lib/cloud/batches.js";

const entry = (n, fields = {}) => ({ system_name: `h${n}.example.com`, platform: "p", device: `d${n}`, ...fields });
const namesIn = (batches) => batches.map(({ assets }) => assets.map(({ system_name }) => system_name.split(".")[0]));

test("puts the most urgent first, and one device's assets together", () => {
  const entries = [
    entry(1, { days_left: 20, device: "shared" }),
    entry(2, { days_left: 9 }),
    entry(3, { days_left: 10, device: "shared" }),
    entry(4, { days_left: -2, platform: "q" }),
  ];
  expect(namesIn(formBatches(entries, 2))).toEqual([["h4"], ["h2"], ["h3", "h1"]]);
});

test("every asset is in exactly one batch, of its own platform and within the size", () => {
  const fields = fc.record({ platform: fc.constantFrom("p", "q"), device: fc.constantFrom("a", "b", "c", "d") });
  const property = fc.property(fc.array(fields, { maxLength: 60 }), fc.integer({ min: 1, max: 9 }), (all, size) => {
    const entries = all.map((each, n) => entry(n, each));
    const batches = formBatches(entries, size);
    expect(namesIn(batches).flat().sort()).toEqual(entries.map((_, n) => `h${n}`).sort());
    for (const { platform, assets } of batches) {
      expect(assets.length).toBeLessThanOrEqual(size);
      expect(new Set(assets.map((asset) => asset.platform))).toEqual(new Set([platform]));
    }
  });
  fc.assert(property, { seed: 3 });
});

test("makes batches larger rather than more than the Map's history holds", () => {
  const batches = formBatches(
    Array.from({ length: 5000 }, (_, n) => entry(n)),
    1,
  );
  expect(batches.length).toBeLessThanOrEqual(MAX_BATCHES);
  expect(namesIn(batches).flat()).toHaveLength(5000);
});
