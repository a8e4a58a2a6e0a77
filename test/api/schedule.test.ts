import { expect, test } from "vitest";
import { parseSchedule, takeTurn } from "../../lib/api/local/schedule.js";
import { scratchFolder } from "../lab/cli.js";
import { startApi } from "./harness.js";

const dir = scratchFolder();

test.each([
  ["25:00", 24, "is not a schedule"],
  ["5m", 24, "is not a schedule"],
  ["2d", 24, "less often than run_interval_hours"],
  ["02:30", 6, "less often than run_interval_hours"],
])("refuses %s where runs are %d hours apart", (text, hours, message) => {
  expect(() => parseSchedule(text, hours)).toThrow(message);
});

test("runs once for each turn, makes up for a missed one, and forgets old jobs", async () => {
  let now = Date.parse("2027-01-01T02:00:00Z");
  const sleep = (_ms, signal) => new Promise((_, reject) => signal.addEventListener("abort", reject));
  const api = await startApi({ dir, clock: { now: () => now, sleep } });
  const runsAt = async (time) => {
    now = Date.parse(time);
    const server = () => takeTurn(parseSchedule("02:30", 24), api.wiring, () => api.backend.startRun());
    await Promise.all([server(), server()]);
    await api.backend.resume();
    await api.backend.idle();
    return (await api.request("GET", "/api/v1/jobs", { as: "DEVELOPER" })).body;
  };
  expect(await runsAt("2027-01-01T02:29:00Z")).toEqual([]);
  expect(await runsAt("2027-01-01T02:30:00Z")).toMatchObject([{ requested_by: "schedule", status: "succeeded" }]);
  expect(await runsAt("2027-01-02T02:29:00Z")).toHaveLength(1);
  expect(await runsAt("2027-01-05T12:00:00Z")).toHaveLength(2);
  expect(await runsAt("2027-03-01T12:00:00Z")).toHaveLength(1);
  await api.close();
});
