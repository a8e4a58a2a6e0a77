import { expect, test } from "vitest";
import { DAY } from "../../lib/runtime/clock.js";
import { createWorld, hosts, START } from "./world.js";

/** The same outages at every run of the test. */
function seeded(seed) {
  let state = seed;
  return () => {
    state = (state * 48_271) % 2_147_483_647;
    return state / 2_147_483_647;
  };
}

/**
 * Outages come at least a lifetime's third apart, since no schedule survives one that never ends. A fallback takes
 * over from a CA that is out for longer than its certificates can wait.
 */
test.each([
  { days: 90, ari: true, fleet: 24, runsOut: 10, deviceOut: 12 },
  { days: 90, ari: false, fleet: 24, runsOut: 10, deviceOut: 12 },
  { days: 45, ari: true, fleet: 16, runsOut: 5, deviceOut: 6 },
  { days: 45, ari: false, fleet: 16, runsOut: 5, deviceOut: 6 },
  { days: 6, ari: true, fleet: 3, runsOut: 1, deviceOut: 1 },
  { days: 6, ari: false, fleet: 3, runsOut: 1, deviceOut: 1 },
])(
  "no $days-day certificate expires in a year of nights with outages (ARI: $ari)",
  async ({ days, ari, fleet, runsOut, deviceOut }) => {
    const lifetime = days * DAY;
    const authorities = { first: { lifetime, ari, settings: { fallback: ["second"] } }, second: { lifetime } };
    const world = await createWorld({ assets: hosts(fleet), authorities });
    const random = seeded(days);
    const devices = Object.values(world.devices);
    const seen = { failed: 0, fellBack: 0, missed: 0 };
    let outage = { until: 0 };

    for (let night = 0; night < 365; night++) {
      world.clock.jumpTo(START + night * DAY);
      if (night > 0)
        for (const { serves } of devices)
          expect(serves.notAfter.getTime(), `night ${night}`).toBeGreaterThan(world.clock.now());

      if (night > outage.until + Math.max(2, days / 3) && random() < 0.3) {
        const [kind, nights] = [
          ["first", days / 2],
          ["both", runsOut],
          ["job", runsOut],
          ["devices", deviceOut],
        ][outage.count % 4 || 0];
        outage = {
          kind,
          until: night + nights,
          count: (outage.count ?? 0) + 1,
          fault: random() < 0.5 ? "reload" : "unreachable",
        };
      }
      const out = night < outage.until ? outage.kind : undefined;
      world.cas.first.down = out === "first" || out === "both";
      world.cas.second.down = out === "both";
      for (const device of devices) device.fault = out === "devices" ? outage.fault : undefined;
      if (out === "job") {
        seen.missed++;
        continue;
      }
      const { results } = await world.run();
      seen.failed += results.filter(({ status }) => status === "failed").length;
      seen.fellBack += results.filter(({ instead_of }) => instead_of).length;
    }

    expect(seen.missed).toBeGreaterThan(0);
    expect(seen.failed + seen.fellBack).toBeGreaterThan(0);
    // Nor is safety bought by renewing all the time.
    const share = days < 10 ? 1 / 3 : 0.55;
    expect(world.cas.first.issued + world.cas.second.issued).toBeLessThanOrEqual(
      fleet * Math.ceil(365 / (days * share)),
    );
  },
  120_000,
);

test("a fleet that was issued on one day does not renew on one day", async () => {
  const world = await createWorld({ assets: hosts(40) });
  await world.run();
  const dates = (await world.engine.plan()).map(({ renews_at }) => (Date.parse(renews_at) - START) / DAY);
  expect(new Set(dates.map(Math.floor)).size).toBeGreaterThanOrEqual(4);
  expect(Math.min(...dates)).toBeGreaterThan(55);
  expect(Math.max(...dates)).toBeLessThan(60.1);
});
