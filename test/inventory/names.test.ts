import { domainToUnicode } from "node:url";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { formatAddress, parseAddress } from "../../lib/inventory/address.js";
import { isWithin, normaliseCertificateName, normaliseHostName } from "../../lib/inventory/names.js";
import { InputError } from "../../lib/runtime/errors.js";

const seeded = { seed: 2027, numRuns: 500 };
const domain = fc.domain().filter((name) => !name.includes("xn--") && name.length < 250);
const scraps = [
  "a",
  "Z",
  "0",
  "1",
  "x",
  ".",
  ".",
  "-",
  "_",
  "*",
  "ü",
  "ß",
  "。",
  "１",
  "：",
  ":",
  "[",
  "]",
  " ",
  "%",
  "xn--",
];
const typed = fc.oneof(fc.string({ unit: fc.constantFrom(...scraps) }), fc.string({ unit: "binary" }));

function acceptedBy(read, text) {
  try {
    return read(text);
  } catch (error) {
    expect(error).toBeInstanceOf(InputError);
    return undefined;
  }
}

describe("names", () => {
  it("ignores case, a final dot and surrounding space", () => {
    const property = fc.property(domain, (name) => {
      expect(normaliseHostName(` ${name.toUpperCase()}.\t`)).toBe(name);
      expect(normaliseCertificateName(`*.${name.toUpperCase()}.`)).toBe(`*.${name}`);
    });
    fc.assert(property, seeded);
  });

  it("gives one A-label for every spelling of an international name", () => {
    const label = fc.string({ unit: fc.constantFrom(..."aüéñж東"), minLength: 1, maxLength: 8 });
    const property = fc.property(label, (unicode) => {
      const name = normaliseHostName(`${unicode}.example.com`);
      expect(domainToUnicode(name)).toBe(`${unicode}.example.com`);
      expect(normaliseHostName(`${unicode.toUpperCase().normalize("NFD")}.example.com`)).toBe(name);
    });
    fc.assert(property, seeded);
  });

  it("refuses any text or turns it into a plain name that stays as it is", () => {
    const property = fc.property(typed, fc.constantFrom("", ".example.com"), (text, suffix) => {
      const name = acceptedBy(normaliseCertificateName, text + suffix);
      if (name === undefined) return;
      expect(name).toMatch(/^(\*\.)?([a-z0-9][a-z0-9-]{0,62}\.)+[a-z0-9-]{1,63}$/);
      expect(normaliseCertificateName(name)).toBe(name);
    });
    fc.assert(property, { ...seeded, numRuns: 5000 });
  });

  it.each(["a..example.com", "-a.example.com", "a_b.example.com", "a.*.example.com", "*.com", "192.0.2.1", "a.com/b"])(
    "refuses %s",
    (name) => expect(() => normaliseCertificateName(name)).toThrow(InputError),
  );

  it("places a name in a zone by whole labels", () => {
    const property = fc.property(domain, (zone) => {
      expect([zone, `a.${zone}`, `a${zone}`].map((name) => isWithin(name, zone))).toEqual([true, true, false]);
    });
    fc.assert(property, seeded);
  });
});

describe("addresses", () => {
  it("reads back what it writes", () => {
    const port = fc.option(fc.integer({ min: 1, max: 65_535 }), { nil: undefined });
    const property = fc.property(fc.record({ host: fc.oneof(domain, fc.ipV4(), fc.ipV6()), port }), (address) => {
      expect(parseAddress(formatAddress(address))).toEqual(address);
    });
    fc.assert(property, seeded);
  });

  it("refuses any text or gives a host that is safe as an argument", () => {
    const property = fc.property(typed, (text) => {
      const address = acceptedBy(parseAddress, text);
      if (address) expect(address.host).toMatch(/^[a-z0-9:][a-z0-9.:%-]*$/);
    });
    fc.assert(property, { ...seeded, numRuns: 5000 });
  });

  it.each(["a:0", "a:65536", "a:", "[a]:22", "https://a.example.com", "root@a", "192.0.2.256", ""])(
    "refuses %j",
    (text) => expect(() => parseAddress(text)).toThrow(InputError),
  );
});
