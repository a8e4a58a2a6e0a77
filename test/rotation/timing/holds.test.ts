import { expect, test } from "vitest";
import { DAY, HOUR, MINUTE } from "../../../lib/runtime/clock.js";
import { createWorld, hosts, START } from "../../model/world.js";

const [{ system_name: HOST }] = hosts(1);
const expiringIn = (days) => hosts(1, { certificate_expiration: new Date(START + days * DAY).toISOString() });
const windows = (...maintenance_windows) => ({ profiles: { linux: { maintenance_windows } } });
const saturday = { days: ["sat"], start: "02:30", end: "05:00", time_zone: "Europe/Berlin" };
const result = async (world) => (await world.run()).results[0];

test("outside its window an asset is deferred, with the date, and nothing is ordered", async () => {
  const world = await createWorld({ assets: expiringIn(20), config: windows(saturday) });
  expect(await world.engine.plan()).toMatchObject([{ status: "deferred", renews_at: "2027-01-09T01:30:00.000Z" }]);
  expect(await result(world)).toEqual(expect.not.objectContaining({ risks: expect.anything() }));
  expect((await world.engine.rotate([HOST])).results[0].reason).toMatch(/next opens 2027-01-09 01:30 UTC; --force/);
  expect(world.cas.ca.issued).toBe(0);
  world.clock.jumpTo(START + 5 * DAY);
  expect((await result(world)).status).toBe("rotated");
});

test("a window that closes while assets wait their turn stops their switches", async () => {
  const config = windows({ start: "01:00", end: "02:05" });
  const world = await createWorld({ assets: hosts(2, { address: "one.example.com" }), config, switchMs: 10 * MINUTE });
  expect((await world.run()).results.map(({ status }) => status)).toEqual(["rotated", "deferred"]);
});

test.each([
  [3, saturday, "No maintenance window of linux opens before"],
  [60, { start: "12:00", end: "13:00" }, "no run falls inside a maintenance window"],
])("with %i days left and the window %j, a run warns", async (days, window, warning) => {
  const world = await createWorld({ assets: expiringIn(days), config: windows(window) });
  expect((await result(world)).risks).toEqual([expect.stringContaining(warning)]);
});

test("a weekly window renews a short certificate before its time, rather than too late", async () => {
  const world = await createWorld({
    assets: hosts(1),
    config: windows(saturday),
    authorities: { ca: { lifetime: 18 * DAY } },
  });
  world.clock.jumpTo(START + 5 * DAY);
  await world.run();
  world.clock.jumpTo(START + 12 * DAY);
  expect(await world.engine.plan()).toMatchObject([
    { status: "due", reason: "too few runs are left before it expires" },
  ]);
});

test("warns of a schedule that is too slow for the lifetime", async () => {
  const world = await createWorld({ assets: hosts(1), authorities: { ca: { lifetime: 160 * HOUR } } });
  await world.run();
  expect((await world.engine.plan())[0]).toEqual(expect.not.objectContaining({ risks: expect.anything() }));
  const { engine } = await world.open({ run_interval_hours: 168 });
  expect(await engine.plan()).toMatchObject([
    { status: "due", risks: [expect.stringContaining("at least every 40 hours")] },
  ]);
});

test("a pause outlasts an import and a forced rotation, and ends on its date", async () => {
  const world = await createWorld({ assets: expiringIn(2) });
  await world.engine.pause([HOST], { reason: "change freeze", until: new Date(START + 70 * DAY) });
  await world.engine.saveAsset({ system_name: HOST, data_center: "ams" });
  expect(await result(world)).toMatchObject({
    status: "deferred",
    reason: "paused until 2027-03-15 02:00 UTC: change freeze",
    risks: ["It is paused until after its certificate expires."],
  });
  expect((await world.clock.drive(world.engine.rotate([HOST], { override: true }))).results[0].status).toBe("rotated");
  world.clock.jumpTo(START + 69 * DAY);
  expect((await result(world)).status).toBe("deferred");
  world.clock.jumpTo(START + 70 * DAY);
  expect((await result(world)).status).toBe("rotated");
  await expect(world.engine.pause([HOST], { reason: "late", until: new Date(START) })).rejects.toThrow("has passed");
});

test.each([
  ["no window", 6, windows(saturday), 1],
  ["less than the time between two runs", 9.5, {}, 1],
  ["a window", 4, windows(saturday), 0],
])("a pause that leaves %s before the expiry", async (_, days, config, warnings) => {
  const world = await createWorld({ assets: expiringIn(10), config });
  await world.engine.pause([HOST], { reason: "freeze", until: new Date(START + days * DAY) });
  expect((await result(world)).risks ?? []).toEqual(Array(warnings).fill(expect.stringContaining("Its pause may")));
});

test("an asset that is held with a revoked certificate is at risk in every run, not only in the first", async () => {
  const world = await createWorld({ assets: hosts(1) });
  world.cas.ca.revoke = async () => {};
  await world.run();
  await world.engine.pause([HOST], { reason: "freeze", until: new Date(START + 5 * DAY) });
  await world.engine.revoke(HOST, { at: new Date(START + HOUR) });
  for (const night of [1, 2]) {
    world.clock.jumpTo(START + night * DAY);
    expect(await result(world)).toMatchObject({ status: "deferred", risks: ["It serves a revoked certificate."] });
  }
});

test("an asset that keeps failing is tried less often, but every night as its expiry nears", async () => {
  const world = await createWorld({ assets: expiringIn(29) });
  world.devices[HOST].fault = "unreachable";
  let nights = "";
  for (let night = 0; night < 32; night++) {
    world.clock.jumpTo(START + night * DAY);
    nights += (await result(world)).status === "failed" ? "x" : ".";
  }
  expect(nights).toMatch(/^xxxxxx\.\.x\.{4}.*x{6}$/);
});

test("new settings, or a rotation by hand, end a back-off", async () => {
  const world = await createWorld({ assets: hosts(1) });
  world.devices[HOST].fault = "reload";
  for (const _ of [1, 2, 3]) await world.run();
  expect((await result(world)).reason).toContain("failed 3 times in a row");
  expect((await world.clock.drive(world.engine.rotate([HOST]))).results[0].status).toBe("failed");
  const { engine } = await world.open({ profiles: { linux: { reload: "mended" } } });
  expect(await engine.plan()).toMatchObject([{ status: "due" }]);
});

test("a CA's outage is not held against an asset", async () => {
  const world = await createWorld({ assets: hosts(1) });
  world.cas.ca.down = true;
  for (const _ of [1, 2, 3, 4]) expect((await result(world)).error.message).toBe("ca is down");
});
