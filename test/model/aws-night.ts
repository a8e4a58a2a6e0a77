import { Route53Client } from "@aws-sdk/client-route-53";
import { formBatches } from "../../lib/cloud/batches.js";
import { parseConfig } from "../../lib/config/config.js";
import { paceOf } from "../../lib/dns/challenge-zone.js";
import { route53 } from "../../lib/dns/providers/route53/provider.js";
import { Route53Zone } from "../../lib/dns/providers/route53/zone.js";
import { WriteQueue } from "../../lib/dns/write-queue.js";
import { Brakes, prepareBrakes } from "../../lib/rotation/brakes.js";
import { Leases } from "../../lib/rotation/leases.js";
import { recordsIn } from "../../lib/rotation/records.js";
import { HOUR, SECOND } from "../../lib/runtime/clock.js";
import { mapConcurrently, Semaphore } from "../../lib/runtime/semaphore.js";
import { uninterrupted } from "../../lib/runtime/waiting.js";
import { createMemoryStore } from "./memory-store.js";
import { VirtualClock } from "./virtual-clock.js";

// A model of one night on AWS. Batching, concurrency, the brakes, the DNS write queue and the Route 53 provider with
// its retries and polling are the product's own, at their defaults. Everything that they wait for is assumed here.

/** In seconds. None was measured on AWS or on a device. */
export const ASSUMED = {
  taskStart: 45,
  /** 80 ms of a whole core, on a quarter of one. */
  cpuPerRotation: 0.32,
  loginAndKey: 8,
  caRequest: 0.15,
  validation: 3,
  issuance: 2,
  route53Call: 0.1,
  zoneBusy: 0.1,
  inSync: 45,
  /** PAN-OS commits once to switch, and once more to clean up. */
  switchAndCleanUp: { "linux-ssh": 5, f5: 30, panos: 240 },
};
const MIX = ["linux-ssh", "panos", "linux-ssh", "f5", "linux-ssh", "panos", "linux-ssh", "f5", "linux-ssh", "panos"];

export const LIMITS = { tasks: 24, route53: { burst: 50, perSecond: 10 }, ca: { burst: 125, perSecond: 250 } };
/** In USD: 0.25 vCPU with 0.5 GB, and one state transition. */
const PRICES = { taskHour: 0.25 * 0.04048 + 0.5 * 0.004445, transition: 0.000025 };

const ZONE = "acme.example.net";
const signal = uninterrupted();

function tokenBucket({ burst, perSecond }, clock) {
  let fullAt = 0;
  return () => {
    const next = Math.max(fullAt, clock.now()) + SECOND / perSecond;
    const allowed = next - clock.now() <= (burst * SECOND) / perSecond;
    if (allowed) fullAt = next;
    return allowed;
  };
}

/** Answers in the SDK client's place, with Route 53's throttling and its one change at a time for a zone. */
function pretendRoute53(clock, counts) {
  const admitted = tokenBucket(LIMITS.route53, clock);
  let busyUntil = 0;
  const refuse = (name) => {
    counts.route53Refusals++;
    throw Object.assign(new Error(name), { name });
  };
  return async ({ input }) => {
    await clock.sleep(ASSUMED.route53Call * SECOND);
    counts.route53Calls++;
    if (!admitted()) refuse("Throttling");
    if (input.ChangeBatch) {
      if (clock.now() < busyUntil) refuse("PriorRequestNotComplete");
      busyUntil = clock.now() + ASSUMED.zoneBusy * SECOND;
      return { ChangeInfo: { Id: String(clock.now() + ASSUMED.inSync * SECOND) } };
    }
    return {
      HostedZone: { Name: ZONE },
      ChangeInfo: { Status: clock.now() >= Number(input.Id) ? "INSYNC" : "PENDING" },
    };
  };
}

/** `perAsset`: one task for each asset, as many as the quota allows, and no canary. */
export async function modelNight(size: number, { perAsset = false, aws = {} } = {}) {
  const { settings } = parseConfig({
    aws,
    profiles: { any: {} },
    dns: { zones: [{ name: ZONE, provider: "route53", hosted_zone_id: "Z1" }] },
  });
  const [zone] = settings.dns.zones;
  const clock = new VirtualClock(0);
  const pause = (seconds) => clock.sleep(seconds * SECOND);
  const counts = { rotated: 0, failed: 0, route53Calls: 0, route53Refusals: 0, caRequests: 0, taskMs: 0 };
  const records = recordsIn(createMemoryStore());
  const { canary_from: canaryFrom, max_failures: maxFailures } = settings.profiles.any;
  const shared = { clock, records, cautionOf: () => ({ canaryFrom, maxFailures }) };
  const caAdmits = tokenBucket(LIMITS.ca, clock);

  const due = Array.from({ length: size }, (_, n) => {
    const platform = MIX[n % MIX.length];
    return { system_name: `h${n}.example.com`, platform, profile: platform, device: `d${n}`, days_left: 10 + (n % 7) };
  });
  const batches = perAsset ? due.map((entry) => ({ assets: [entry] })) : formBatches(due, settings.aws.batch_size);

  async function task({ assets }) {
    const started = clock.now();
    await pause(ASSUMED.taskStart);
    const [cpu, caSlots] = [new Semaphore(1), new Semaphore(8)];
    const provider = new Route53Zone(zone, zone, { clock });
    const dns = new WriteQueue({ provider: async () => provider, ...paceOf(route53, zone), clock, closed: signal });
    const leases = new Leases({
      records: records.leases,
      clock,
      lifetimeMs: settings.lease_seconds * SECOND,
      local: false,
    });
    const brakes = new Brakes({ ...shared, leases }, "night");
    const askCa = (requests) =>
      caSlots.run(async () => {
        for (let sent = 0; sent < requests; sent++) while (!caAdmits()) await pause(1);
        counts.caRequests += requests;
        await pause(requests * ASSUMED.caRequest);
      });

    async function rotate({ system_name: name, platform }) {
      await cpu.run(() => pause(ASSUMED.cpuPerRotation));
      await pause(ASSUMED.loginAndKey);
      await askCa(2);
      const values = [{ name: `${name}.${ZONE}`, value: "token" }];
      await dns.add(values, signal);
      await askCa(3);
      await pause(ASSUMED.validation);
      await dns.remove(values, signal);
      await askCa(3);
      await pause(ASSUMED.issuance);
      const attempt = { name, signal, assignment: { profile: platform, asset: {} } };
      await brakes.inTurn(attempt, () => brakes.watch(attempt, () => pause(ASSUMED.switchAndCleanUp[platform])));
    }

    await mapConcurrently(assets, settings.concurrency, (entry) =>
      rotate(entry).then(
        () => counts.rotated++,
        () => counts.failed++,
      ),
    );
    counts.taskMs += Math.max(60 * SECOND, clock.now() - started);
  }

  const slots = perAsset ? LIMITS.tasks : settings.aws.max_tasks;
  if (!perAsset) await prepareBrakes("night", due, shared);
  Route53Client.prototype.send = pretendRoute53(clock, counts);
  try {
    await clock.drive(mapConcurrently(batches, slots, task));
  } finally {
    delete Route53Client.prototype.send;
  }

  const seconds = clock.now() / SECOND;
  return {
    ...counts,
    tasks: batches.length,
    hours: clock.now() / HOUR,
    dollars: (counts.taskMs / HOUR) * PRICES.taskHour + batches.length * (perAsset ? 1 : 3) * PRICES.transition,
    /** The share of each limit that was used, over the whole night. */
    use: {
      tasks: counts.taskMs / clock.now() / slots,
      route53: (counts.route53Calls - counts.route53Refusals) / seconds / LIMITS.route53.perSecond,
      ca: counts.caRequests / seconds / LIMITS.ca.perSecond,
    },
  };
}
