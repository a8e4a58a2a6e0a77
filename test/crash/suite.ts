import { execFileSync } from "node:child_process";
import { afterAll, afterEach, beforeAll, expect, test } from "vitest";
import { FULL, startFleet } from "./fleet.js";
import { FREEZE_POINTS, freezeAt } from "./frozen.js";
import { expectSettled } from "./invariants.js";
import { CHAINS, KILL_POINTS, killAt } from "./matrix.js";
import { soak } from "./soak.js";

const SEED = process.env.CERTWHEEL_CRASH_SEED ?? "1";
const ROUNDS = Number(process.env.CERTWHEEL_CRASH_ROUNDS ?? (FULL ? 15 : 2));
const timeout = 240_000;

export function crashSuite(store) {
  const counts = {
    matrix: { kills: 0, attempts: 0 },
    frozen: { freezes: 0, attempts: 0 },
    soak: { seed: SEED, rounds: 0, kills: 0, overlaps: 0, recorded: 0, ca: 0, dns: 0, device: 0, store: 0 },
  };
  let fleet;
  beforeAll(async () => {
    fleet = await startFleet(store);
  }, timeout);
  // A test that fails leaves its fleet unsettled, and the next would fail for that alone.
  afterEach(async ({ task }) => {
    if (task.result?.state !== "fail") return;
    await fleet.stop();
    fleet = await startFleet(store);
  }, timeout);
  afterAll(async () => {
    await fleet?.stop();
    if (FULL) process.stdout.write(`${store}: ${JSON.stringify(counts)}\n`);
  });

  for (const points of FULL ? KILL_POINTS.map(({ point }) => [point]) : CHAINS[store]) {
    const more = points.length > 1 ? `, and ${points.length - 1} more as it is carried on` : "";
    test(`a run settles a rotation after a kill ${points[0]}${more}`, { timeout }, async () => {
      counts.matrix.attempts += await killAt(fleet, points);
      counts.matrix.kills += points.length;
    });
  }

  test("the next run removes the TXT values of a sign that was killed", { timeout }, async () => {
    const name = fleet.name("unmanaged");
    await fleet.lab.bind.delegate([name]);
    const request = "req -new -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes".split(" ");
    const rest = ["-keyout", fleet.flag("own.key"), "-subj", `/CN=${name}`, "-addext", `subjectAltName=DNS:${name}`];
    const sign = execFileSync("openssl", [...request, ...rest], { encoding: "utf8", stdio: "pipe" });
    const victim = fleet.victim({ job: { sign }, halt: { point: "after dns.publish", count: 1 } });
    expect(await victim.ended, JSON.stringify(victim.messages)).toBe("SIGKILL");
    expect(await fleet.lab.bind.allTxt()).toHaveLength(1);
    if (store === "dynamodb") {
      await fleet.engine.run();
      expect(await fleet.lab.bind.allTxt(), "while its lease lasts").toHaveLength(1);
    }
    await fleet.skipToExpiry();
    await fleet.engine.run();
    await expectSettled(fleet);
  });

  test("a key that could not be removed is not left uncommitted on a firewall", { timeout }, async () => {
    const failing = ["before ca.order", "before device.discard"];
    await fleet.victim({ job: { rotate: [fleet.name("panos")] }, failing }).ended;
    expect(fleet.appliances.panos.state.journal).not.toEqual([]);
    await fleet.engine.run();
    await expectSettled(fleet);
  });

  // Briefly, each store takes a point of its own, on one platform.
  const brief = FREEZE_POINTS.find(({ brief }) => brief === store);
  for (const freeze of FULL ? FREEZE_POINTS : [{ ...brief, on: ["panos"] }]) {
    test(`a worker that lost its leases while frozen ${freeze.point} changes nothing more`, { timeout }, async () => {
      await freezeAt(fleet, freeze);
      counts.frozen.freezes++;
      counts.frozen.attempts += freeze.on.length;
    });
  }

  test("the invariants hold through kills mixed with faults", { timeout: timeout + ROUNDS * 30_000 }, () =>
    soak(fleet, SEED, ROUNDS, counts.soak),
  );
}
