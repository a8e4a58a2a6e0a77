import { existsSync, rmSync, writeFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, vi } from "vitest";
import { PLATFORMS } from "./fleet.js";
import { expectOneCertificatePerKey, expectSettled, expectWorkingPairs } from "./invariants.js";

const both = (call, rest = {}) => ["before", "after"].map((side) => ({ point: `${side} ${call}`, ...rest }));
export const CAN_ROLL_BACK = PLATFORMS.filter((platform) => platform !== "lighthouse");
const MID_SWITCH = "inside device.activate";

/** `on`: the platforms that have the step. `failing`: the failure that leads to it. `issued`: for each asset, in all. */
export const KILL_POINTS = [
  { point: "after store.put attempts", issued: 0 },
  ...both("device.createRequest"),
  ...both("ca.order"),
  ...both("dns.publish"),
  ...both("challenge.validate"),
  ...both("dns.withdraw"),
  ...both("order.finalize"),
  { point: "after store.put issued" },
  ...both("device.install"),
  ...both("device.activate"),
  { point: MID_SWITCH, on: ["linux-ssh", "linux-ssm", "panos"] },
  ...both("device.confirm", { on: ["f5-management", "f5-client-ssl"] }),
  ...both("inventory.record"),
  ...both("device.cleanUp"),
  { point: "before store.put attempts result" },
  ...both("device.rollBack", { failing: "after device.activate", on: CAN_ROLL_BACK }),
  ...both("device.discard", { failing: "before ca.order" }),
].map((each) => ({ on: PLATFORMS, issued: 1, ...each }));

/** A rotation of every platform costs seconds, so `npm test` kills one many times over. It leaves out no point. */
export const CHAINS = {
  sqlite: [
    [
      ...["after store.put attempts", "before device.createRequest", "before ca.order", "before dns.publish"],
      ...["before challenge.validate", "before dns.withdraw", "before order.finalize", "after store.put issued"],
      ...["before device.install", "before device.activate", "before inventory.record", "before device.cleanUp"],
      "before store.put attempts result",
    ],
    [
      ...["before device.discard", "after device.discard", "after ca.order", "after challenge.validate"],
      ...["after device.install", "before device.rollBack", "after device.rollBack"],
    ],
    [MID_SWITCH],
  ],
  dynamodb: [
    [
      ...["after device.createRequest", "after dns.publish", "after dns.withdraw", "after order.finalize"],
      ...["after device.activate", "after inventory.record", "after device.cleanUp"],
    ],
    ["before device.confirm", "after device.confirm"],
  ],
};

/** Kills a forced rotation of assets that are not due, then each run that carries it on, and lets the last settle it. */
export async function killAt(fleet, points) {
  const { engine, lab } = fleet;
  const kills = points.map((point) => KILL_POINTS.find((each) => each.point === point));
  const names = kills[0].on.map(fleet.name);
  expect(new Set((await engine.plan()).map(({ status }) => status))).toEqual(new Set(["not_due"]));
  const issuedBefore = lab.pebble.issued();
  const letGo = points.includes(MID_SWITCH) ? stallSwitches(fleet) : undefined;
  const killed = [];
  for (const kill of kills) {
    const begun = (await fleet.stored("progress")).length > 0;
    killed.push(...(await killOnce(fleet, kill, begun ? {} : { rotate: names })));
    await expectWorkingPairs(fleet);
    await fleet.skipToExpiry();
  }

  // A dead process's switch is still going on when the next run comes.
  const [{ results }] = await Promise.all([engine.run(), letGo && sleep(1000).then(letGo)]);
  expect(results.filter(({ status }) => status !== "rotated" && status !== "skipped")).toEqual([]);
  await expectSettled(fleet);
  for (const { system_name, id } of killed) {
    const history = await engine.history(system_name, kills.length + 1);
    expect(history.find((entry) => entry.id === id).status).toBe("interrupted");
  }
  expect(lab.pebble.issued() - issuedBefore).toBe(kills.at(-1).issued * names.length);
  await expectOneCertificatePerKey(fleet);
  return killed.length;
}

/** Returns the attempts that it cut short. */
async function killOnce(fleet, { point, on, failing }, job) {
  const victim = fleet.victim({ job, halt: { point, count: on.length }, failing });
  const gaveUp = setTimeout(() => victim.child.kill(), 40_000);
  // An asset that has an outcome will never come to the point.
  victim.child.on("message", ({ outcome }) => on.map(fleet.name).includes(outcome?.system_name) && victim.child.kill());
  if (point === MID_SWITCH) await whenStalled(fleet).finally(() => victim.kill());
  const signal = await victim.ended.finally(() => clearTimeout(gaveUp));
  expect(signal, JSON.stringify([point, victim.messages, victim.output])).toBe("SIGKILL");
  const attempts = await Promise.all(on.map(async (each) => (await fleet.engine.history(fleet.name(each), 1))[0]));
  expect(attempts.map(({ status }) => status)).toEqual(on.map(() => "running"));
  expect((await fleet.stored("leases")).length).toBeGreaterThanOrEqual(on.length);
  return attempts;
}

function stallSwitches({ flag, appliances }) {
  writeFileSync(flag("stall"), "");
  appliances.panos.faults.stuckCommits = true;
  return () => {
    rmSync(flag("stall"));
    appliances.panos.faults.stuckCommits = false;
  };
}

function whenStalled({ flag, appliances, sites }) {
  const stalled = () => {
    for (const platform of Object.keys(sites)) expect(existsSync(flag(`stalled-${platform}`))).toBe(true);
    expect(appliances.panos.state.jobs.at(-1).status).toBe("ACT");
  };
  return vi.waitFor(stalled, { timeout: 30_000 });
}
