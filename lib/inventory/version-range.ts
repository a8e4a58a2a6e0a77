import { InputError } from "../runtime/errors.js";
import { quoted } from "./names.js";

// Vendors' versions are not semver (21.Q2.0, 10.2.4-h3, 20.04, 17.1.0.3), so only their numbers count, in order.
type Version = readonly number[];

/** From `from` up to but not including `before`. */
export interface VersionRange {
  readonly from: Version;
  readonly before: Version;
}

const EVERY_VERSION: VersionRange = { from: [-1], before: [Number.MAX_VALUE] };

function numbersOf(text: string): Version {
  return text.match(/\d+/g)?.map(Number) ?? [];
}

function compare(a: Version, b: Version): number {
  for (let place = 0; place < Math.max(a.length, b.length); place++) {
    const difference = (a[place] ?? 0) - (b[place] ?? 0);
    if (difference !== 0) return difference;
  }
  return 0;
}

/** Reads `*`, `9.1`, `9.x` or comparisons such as `>=9.1 <12`. A version stands for all that begin with it. */
export function parseVersionRange(text: string): VersionRange {
  let { from, before } = EVERY_VERSION;
  if (text.trim() === "*") return EVERY_VERSION;
  for (const term of text.trim().split(/(?<![<>=\s])[\s,]+/)) {
    const [, operator = "=", version] = /^([<>]=?|=)?\s*v?(\d[\w.()+-]*?)(?:\.[x*])*$/i.exec(term) ?? [];
    if (version === undefined || /\.x\./i.test(version)) {
      throw new InputError(`${quoted(text)} is not a version or a range such as "9.x", ">=9.1 <12" or "*"`);
    }
    const first = numbersOf(version);
    const next = first.map((number, place) => (place === first.length - 1 ? number + 1 : number));
    const lower = { "=": first, ">=": first, ">": next }[operator];
    const upper = { "=": next, "<=": next, "<": first }[operator];
    if (lower && compare(lower, from) > 0) from = lower;
    if (upper && compare(upper, before) < 0) before = upper;
  }
  if (compare(from, before) >= 0) throw new InputError(`no version lies in ${quoted(text)}`);
  return { from, before };
}

/** Only `*` includes a version with no number in it. */
export function includesVersion(range: VersionRange, text: string): boolean {
  // A product's name before the version may hold a digit of its own: "F5 17.1".
  const version = numbersOf(/(?:^|[^a-z\d])v?(\d.*)/i.exec(text)?.[1] ?? text);
  if (version.length === 0) return range === EVERY_VERSION;
  return compare(range.from, version) <= 0 && compare(version, range.before) < 0;
}

/** Sorts a range before any that contains it, and of two that only overlap, the later one first. */
export function narrowerFirst(a: VersionRange, b: VersionRange): number {
  return compare(b.from, a.from) || compare(a.before, b.before);
}
