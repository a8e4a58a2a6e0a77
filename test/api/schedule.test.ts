import { randomBytes } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { parseSchedule, takeTurn } from "../../lib/api/local/schedule.js";
import { DAY, systemClock } from "../../lib/runtime/clock.js";
import { scratchFolder } from "../lab/cli.js";
import { startSlack } from "../lab/slack.js";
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

test("the scheduled run replaces an old data key of the vault, and alerts if it cannot", async () => {
  const slack = await startSlack();
  onTestFinished(() => slack.stop());
  let now = Date.now();
  writeFileSync(join(dir, "vault.key"), randomBytes(32).toString("base64"));
  const config = {
    store: { type: "sqlite", path: "vault.db" },
    vault: { master_key: { type: "file", path: "vault.key" }, rotate_every_days: 30 },
    notify: [{ type: "slack", webhook_url: "env:HOOK" }],
  };
  const api = await startApi({
    dir,
    config,
    environment: { HOOK: slack.webhookUrl },
    clock: { ...systemClock, now: () => now },
  });
  const vault = await api.wiring.vault();
  await vault.set("a", "1", { name: "alice", via: "cli" });
  now += 30 * DAY;
  await api.backend.startRun();
  await api.backend.idle();
  expect(JSON.stringify(await vault.list())).toContain("000002-");
  expect(await api.wiring.services.secrets.read("vault:a")).toBe("1");
  expect([api.logged, slack.messages]).toEqual([[], []]);

  writeFileSync(join(dir, "vault.key"), randomBytes(32).toString("base64"));
  now += 30 * DAY;
  await api.backend.startRun();
  await api.backend.idle();
  const cause = expect.stringContaining("could not be kept up to date");
  expect([api.logged, slack.messages]).toMatchObject([[{ message: cause }], [{ text: cause }]]);
  await api.close();
});
