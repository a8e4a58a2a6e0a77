import { rmSync, writeFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { expect } from "vitest";
import { problem } from "../lab/ca-proxy.js";
import { hex } from "../lab/cli.js";
import { expectNoSecrets, expectOneCertificatePerKey, expectSettled, expectWorkingPairs } from "./invariants.js";
import { seeded } from "./random.js";

/** The seed decides the faults and the delays; where a kill lands also depends on the machine's speed. */
export async function soak(fleet, seed, rounds, counts) {
  for (let round = 1; round <= rounds; round++) {
    try {
      await badNight(fleet, seeded(`${seed} ${fleet.store} ${round}`), counts);
      // In between, each round starts from the wreck of the last.
      if (round % 3 === 0 || round === rounds) await goodNights(fleet);
    } catch (cause) {
      throw new Error(`Seed ${seed}, round ${round}: ${cause.message}`, { cause });
    }
    counts.rounds++;
  }
}

async function badNight(fleet, random, counts) {
  const names = fleet.assets.map(({ system_name }) => system_name);
  const witness = Object.fromEntries(fleet.assets.map((asset) => [asset.system_name, asset.verify_address]));
  const sometimes = (rate) => (random.chance(0.4) ? rate : 0);
  const processes = Array.from({ length: random.chance(0.4) ? 2 : 1 }, (_, index) => ({
    job: { rotate: index === 0 || random.chance(0.5) ? names : undefined, afterMs: index * random.below(1000) },
    chaos: { seed: random.next(), rates: { store: sometimes(0.01), dns: sometimes(0.08), device: sometimes(0.05) } },
    killAfterMs: fleet.rotationMs * (random.chance(0.75) ? 0.1 + 1.1 * random.next() : 2),
  }));
  const mend = breakServers(fleet, random, counts);
  const victims = await Promise.all(
    processes.map(async ({ killAfterMs, ...orders }) => {
      const victim = fleet.victim({ ...orders, witness });
      await Promise.race([victim.ended, sleep(killAfterMs, undefined, { ref: false })]);
      if (await victim.kill()) counts.kills++;
      else expect(victim.told("done"), victim.output).toHaveLength(1);
      return victim;
    }),
  ).finally(mend);
  if (victims.length > 1) counts.overlaps++;

  for (const victim of victims) {
    for (const { point } of victim.told("fault")) counts[/ (\w+)\./.exec(point)[1]]++;
    for (const { name, fingerprint, served } of victim.told("recording")) {
      expect(served && hex(served), `what ${name} served when it was recorded`).toBe(fingerprint);
      counts.recorded++;
    }
  }
  await expectWorkingPairs(fleet);
  await expectOneCertificatePerKey(fleet);
  await expectNoSecrets(
    fleet,
    victims.map(({ output, messages }) => [output, messages]),
  );
  await fleet.skipToExpiry();
}

/** Returns what ends the faults. */
function breakServers({ proxy, appliances, flag }, random, counts) {
  const [ca, replies, commits, checks] = [0.4, 0.3, 0.2, 0.2].map(random.chance);
  const dice = seeded(random.next());
  const strikes = (kind, on, share) => on && dice.chance(share) && ++counts[kind] > 0;
  const units = [appliances["f5-management"], appliances["f5-client-ssl"]];
  proxy.fault = (request) => {
    request.refused = strikes("ca", ca, 0.1);
    if (!request.refused) return undefined;
    const answers = [problem(503, "serverInternal", "busy"), problem(400, "badNonce", "stale"), { status: 502 }];
    return [...answers, problem(429, "rateLimited", "slow down", { "retry-after": "1" }), "stall"][dice.below(5)];
  };
  appliances.panos.faults.onRequest = () => (strikes("device", replies, 0.03) ? "lose reply" : undefined);
  appliances.panos.faults.failedCommits = Number(strikes("device", commits, 1));
  for (const { faults } of units) faults.dropAnswer = () => strikes("device", replies, 0.03);
  if (strikes("device", checks, 1)) writeFileSync(flag("refuse"), "");
  return () => {
    proxy.fault = () => undefined;
    Object.assign(appliances.panos.faults, { onRequest: undefined, failedCommits: 0 });
    for (const { faults } of units) faults.dropAnswer = undefined;
    rmSync(flag("refuse"), { force: true });
  };
}

/** One plain run, then `rotate` for those that are backing off. */
async function goodNights(fleet) {
  const { engine } = fleet;
  // Past the Retry-After of the faults.
  await sleep(1000);
  const { results } = await engine.run();
  const resting = results.filter(({ status, reason }) => status === "deferred" && /times in a row/.test(reason));
  const again = resting.length > 0 ? (await engine.rotate(resting.map(({ system_name }) => system_name))).results : [];
  const outcomes = [...results.filter((result) => !resting.includes(result)), ...again];
  expect(outcomes.filter(({ status }) => status !== "rotated" && status !== "skipped")).toEqual([]);
  await expectSettled(fleet);
  await expectOneCertificatePerKey(fleet);
  await expectNoSecrets(fleet, outcomes);
}
