import { parse } from "csv-parse/sync";
import fc from "fast-check";
import iconv from "iconv-lite";
import { expect, it } from "vitest";
import { assetSchema, formatExpiration } from "../../lib/inventory/asset.js";
import { readInventory } from "../../lib/inventory/read-inventory.js";
import { assetFromRow } from "../../lib/inventory/rows.js";
import { writeInventory } from "../../lib/inventory/write-inventory.js";
import { InputError } from "../../lib/runtime/errors.js";

const seeded = { seed: 2027, numRuns: 300 };
const name = fc.domain().filter((each) => each.length < 200 && !each.includes("xn--"));
const scraps = [..."=+-@'\",;|\\# aZ1ü東{[＝", "None"];
const text = fc.string({ unit: fc.constantFrom(...scraps), minLength: 1, maxLength: 6 });
const asset = fc
  .record(
    {
      system_name: name,
      host_platform: text,
      common_name: name.map((each) => `*.${each}`),
      subject_alternative_name: fc.array(name, { maxLength: 3 }),
      os_version: fc.oneof(text, fc.constantFrom("20.10", "20,10")),
      data_center: text,
      origin: text,
      address: fc.oneof(name, fc.ipV6()),
      key_type: fc.constantFrom("rsa2048", "ec256"),
      certificate_validation: fc.constantFrom("True", "False"),
      certificate_expiration: fc
        .date({ min: new Date("2000"), max: new Date("2100"), noInvalidDate: true })
        .map(formatExpiration),
    },
    { requiredKeys: ["system_name", "host_platform"] },
  )
  .map((fields) => assetSchema.safeParse(fields).data)
  .filter(Boolean);
const fleet = fc.uniqueArray(asset, { selector: (each) => each.system_name, maxLength: 4 });
const format = fc.constantFrom("csv", "json", "jsonl");
const imported = (bytes) => readInventory(bytes).rows.map((row) => assetFromRow(row));

it("imports the assets that it exported, however the file was saved since", () => {
  const encoding = fc.constantFrom("utf-8", "utf-16le", "utf-16be", "utf-32le");
  const saved = fc.record({ encoding, addBOM: fc.boolean(), newline: fc.constantFrom("\n", "\r\n", "\r") });
  const property = fc.property(fleet, format, saved, (assets, as, { encoding, addBOM, newline }) => {
    fc.pre(assets.length > 0 || as !== "jsonl");
    const file = writeInventory(assets, as).replaceAll("\n", newline);
    expect(imported(iconv.encode(file, encoding, { addBOM }))).toEqual(assets);
  });
  fc.assert(property, seeded);
});

it("exports no cell that a spreadsheet would run, at commas or at semicolons", () => {
  const property = fc.property(fleet, (assets) => {
    const file = writeInventory(assets, "csv");
    const cells = [...parse(file).flat(), ...file.split(/[;\n]/)];
    expect(cells.filter((cell) => /^\s*[=+\-@＝]/.test(cell))).toEqual([]);
  });
  fc.assert(property, seeded);
});

it("answers a damaged file with assets or an input error, never a crash", () => {
  const damage = fc.record({ at: fc.nat(), cut: fc.nat(20), insert: fc.uint8Array({ maxLength: 3 }) });
  const property = fc.property(fleet, format, damage, (assets, as, { at, cut, insert }) => {
    const file = Buffer.from(writeInventory(assets, as));
    const place = at % (file.length + 1);
    try {
      imported(Buffer.concat([file.subarray(0, place), insert, file.subarray(place + cut)]));
    } catch (error) {
      expect(error).toBeInstanceOf(InputError);
    }
  });
  fc.assert(property, seeded);
});
