import { describe, expect, test } from "vitest";
import { prepareBrakes } from "../../lib/rotation/brakes.js";
import { rotateBatch } from "../../lib/rotation/run.js";
import { DAY } from "../../lib/runtime/clock.js";
import { uninterrupted } from "../../lib/runtime/waiting.js";
import { createWorld, hosts, START } from "../model/world.js";

function tally(results) {
  const counts = {};
  for (const { status } of results) counts[status] = (counts[status] ?? 0) + 1;
  return counts;
}
const atOnce = (switches, instant) => switches.filter(({ start, end }) => start <= instant && instant < end).length;
const mostAtOnce = (switches) => Math.max(...switches.map(({ start }) => atOnce(switches, start)));
const breakAll = (world, names, fault = "reload") => {
  for (const name of names) world.devices[name].fault = fault;
};

/** One run, spread over processes as on AWS. */
async function inTasks(world, count) {
  const tasks = await Promise.all(Array.from({ length: count }, () => world.open()));
  const due = await tasks[0].engine.plan();
  await prepareBrakes("run", due, tasks[0].context);
  const options = { run: "run", force: false, signal: uninterrupted(), onEvent() {} };
  const share = (index) => due.filter((_, n) => n % count === index).map(({ system_name }) => system_name);
  return (
    await world.clock.drive(Promise.all(tasks.map(({ context }, n) => rotateBatch(share(n), context, options))))
  ).flat();
}

describe.each([1, 4])("in %i tasks", (tasks) => {
  test("one canary switches alone, and then many at once", async () => {
    const world = await createWorld({ assets: hosts(40) });
    expect(tally(await inTasks(world, tasks))).toEqual({ rotated: 40 });
    const [canary, next] = world.switches;
    expect(next.start).toBeGreaterThanOrEqual(canary.end);
    expect(mostAtOnce(world.switches)).toBeGreaterThan(8);
  });

  test("three failures in a row stop their profile and no other, and cost no certificate", async () => {
    const others = hosts(26, { profile: "other" }).slice(20);
    const world = await createWorld({
      assets: [...hosts(20), ...others],
      config: { profiles: { linux: {}, other: {} } },
    });
    breakAll(
      world,
      hosts(20).map(({ system_name }) => system_name),
    );
    const results = await inTasks(world, tasks);
    expect(tally(results)).toEqual({ failed: 3, deferred: 17, rotated: 6 });
    expect(world.switches).toHaveLength(9);
    expect(results.find(({ status }) => status === "deferred").reason).toContain("The profile linux was stopped");

    breakAll(world, Object.keys(world.devices), null);
    expect(tally((await world.run()).results)).toEqual({ rotated: 20, skipped: 6 });
    expect(world.cas.ca.issued).toBe(26);
  });

  test("assets of one group never switch together", async () => {
    const world = await createWorld({ assets: hosts(4, { group: "pair" }) });
    expect(tally(await inTasks(world, tasks))).toEqual({ rotated: 4 });
    expect(mostAtOnce(world.switches)).toBe(1);
  });

  test("a peer is left alone when its partner could not be rolled back", async () => {
    const world = await createWorld({ assets: hosts(2, { group: "pair" }) });
    breakAll(world, Object.keys(world.devices), "stuck");
    expect(tally(await inTasks(world, tasks))).toEqual({ failed: 1, deferred: 1 });
    expect(world.switches).toHaveLength(1);
  });
});

describe("a group with a member that an earlier run left down", () => {
  const [A, B] = hosts(2).map(({ system_name }) => system_name);
  const switchesOf = (world, host) => world.switches.filter(({ name }) => name === host).length;
  async function withOneDown() {
    const certificate_expiration = new Date(START + 10 * DAY).toISOString();
    const world = await createWorld({ assets: hosts(2, { group: "pair", certificate_expiration }) });
    breakAll(world, [A], "dies");
    const night = async (day) => {
      world.clock.jumpTo(START + day * DAY);
      return Object.fromEntries((await world.run()).results.map((result) => [result.system_name, result]));
    };
    await world.clock.drive(world.engine.rotate([A]));
    return { world, night };
  }

  test("is left alone until that member serves again, which stays a failed rollback", async () => {
    const { world, night } = await withOneDown();
    const waiting = { status: "deferred", reason: expect.stringContaining(`${A} may be down`) };
    expect(await night(1)).toMatchObject({ [A]: { rollback: { status: "failed" } }, [B]: waiting });
    breakAll(world, [A], "unreachable");
    expect(await night(2)).toMatchObject({ [A]: { error: { stage: "preflight" } }, [B]: waiting });
    expect(switchesOf(world, B)).toBe(0);
    world.devices[A].serves = world.devices[B].serves;
    expect(await night(3)).toMatchObject({ [B]: { status: "rotated" } });
  });

  test("is switched all the same rather than left to expire", async () => {
    const { world, night } = await withOneDown();
    breakAll(world, [A], "unreachable");
    expect(await night(7)).toMatchObject({ [B]: { status: "deferred" } });
    expect(await night(9)).toMatchObject({ [B]: { status: "rotated" } });
  });

  test("is switched by hand only with force", async () => {
    const { world } = await withOneDown();
    for (const override of [false, true]) {
      await world.clock.drive(world.engine.rotate([B], { override }));
      expect(switchesOf(world, B)).toBe(Number(override));
    }
  });
});

test("a malformed record of an earlier run stops no later one", async () => {
  const world = await createWorld({ assets: hosts(1) });
  await world.store.put("rollouts", "old profile linux", { successes: "many" }, undefined);
  expect(tally((await world.run()).results)).toEqual({ rotated: 1 });
});

test("a few assets need no canary", async () => {
  const world = await createWorld({ assets: hosts(4) });
  await world.run();
  expect(mostAtOnce(world.switches)).toBe(4);
});

test("hosts that stay broken do not stop their profile every night", async () => {
  const world = await createWorld({ assets: hosts(10) });
  breakAll(world, Object.keys(world.devices).slice(0, 3));
  expect(tally((await world.run()).results)).toEqual({ failed: 3, deferred: 7 });
  world.clock.jumpTo(START + DAY);
  expect(tally((await world.run()).results)).toEqual({ failed: 3, rotated: 7 });
});
