import fc from "fast-check";
import { expect, test } from "vitest";
import { nextOpen, windowSchema } from "../../../lib/rotation/timing/windows.js";

const next = (window, from) =>
  new Date(nextOpen([windowSchema.parse(window)], Date.parse(from))).toISOString().slice(0, 16);
const berlin = { start: "02:30", end: "04:00", time_zone: "Europe/Berlin" };

test.each([
  ["is open inside", berlin, "2027-01-10T01:45Z", "2027-01-10T01:45"],
  ["is closed at its end", berlin, "2027-01-10T03:00Z", "2027-01-11T01:30"],
  ["follows summer time", berlin, "2027-07-10T12:00Z", "2027-07-11T00:30"],
  ["opens on the night that its start is skipped", berlin, "2027-03-27T12:00Z", "2027-03-28T01:30"],
  ["opens at the first of a start that comes twice", berlin, "2027-10-30T12:00Z", "2027-10-31T00:30"],
  [
    "runs past midnight from its own day",
    { days: ["sat"], start: "22:00", end: "03:00" },
    "2027-01-10T02:00Z",
    "2027-01-10T02:00",
  ],
  ["waits a week", { days: ["sat"], start: "22:00", end: "03:00" }, "2027-01-10T03:00Z", "2027-01-16T22:00"],
  [
    "takes its day from its zone",
    { days: ["mon"], start: "00:00", end: "24:00", time_zone: "Pacific/Kiritimati" },
    "2027-01-09T00:00Z",
    "2027-01-10T10:00",
  ],
])("a window %s", (_, window, from, expected) => {
  expect(next(window, from)).toBe(expected);
});

test("a window is open exactly when the zone's own clock says so", () => {
  const zones = fc.constantFrom("America/Los_Angeles", "Asia/Kathmandu", "Australia/Lord_Howe", "Europe/London");
  const instants = fc.integer({ min: Date.parse("2027-01-01"), max: Date.parse("2029-01-01") });
  const property = fc.property(zones, instants, (timeZone, at) => {
    const window = windowSchema.parse({ days: ["sun", "wed"], start: "04:00", end: "21:15", time_zone: timeZone });
    const [day, time] = new Date(at)
      .toLocaleString("en-GB", { timeZone, weekday: "short", hour: "2-digit", minute: "2-digit" })
      .split(/,? /);
    expect(nextOpen([window], at) === at).toBe(["Sun", "Wed"].includes(day) && time >= "04:00" && time < "21:15");
  });
  fc.assert(property, { seed: 5, numRuns: 300 });
});

test.each([
  { ...berlin, time_zone: "Berlin" },
  { ...berlin, end: "02:30" },
  { ...berlin, start: "2:30" },
])("refuses %j", (window) => {
  expect(windowSchema.safeParse(window).success).toBe(false);
});
