import { expect, test } from "vitest";
import { parseTime } from "../../lib/cli/time.js";

const NOW = Date.parse("2027-01-01T00:00:00Z");

test.each([
  ["2027-03-21", "2027-03-21T00:00"],
  ["2027-03-21 18:00", "2027-03-21T18:00"],
  ["2027-03-21T18:00:00+01:00", "2027-03-21T17:00"],
  ["36h", "2027-01-02T12:00"],
])("reads %s", (text, expected) => {
  expect(parseTime(text, NOW).toISOString().slice(0, 16)).toBe(expected);
});

test.each(["03/04/2027", "2027-02-30", "2027-03-21T25:00", "tomorrow", ""])("refuses %j", (text) => {
  expect(() => parseTime(text, NOW)).toThrow("is not a time");
});
