import { expect, test } from "vitest";
import { createChallengeDns } from "../../lib/dns/challenge-dns.js";
import { dnsSettings } from "../../lib/dns/settings.js";
import { uninterrupted as never } from "../../lib/runtime/waiting.js";
import { fastClock, openDns, scriptedServer, services, txtValues, ZONE } from "./fixtures.js";

const values = txtValues(1, "q");
const zones = [{ name: ZONE, provider: "manual", propagation_timeout_seconds: 10 }];
const soa = { mname: `ns.${ZONE}`, rname: `pki.${ZONE}` };
const showing = () =>
  scriptedServer(({ name, type }) => [{ answers: [{ name, type, data: type === "SOA" ? soa : values[0].value }] }]);
const lagging = () => scriptedServer(() => [{ answers: [] }]);
const silent = () => scriptedServer(() => []);
const addresses = async (...servers) => (await Promise.all(servers)).map(({ address }) => address);

test("three of four resolvers are enough for a quorum of three", async () => {
  const resolvers = await addresses(showing(), silent(), showing(), showing());
  const dns = openDns({ check: "resolvers", quorum: 3, resolvers, zones });
  await dns.publish(values, never());
  expect(await dns.isSeen(values[0], never())).toBe(true);
});

test("too few resolvers are named, and doctor only warns while the quorum is met", async () => {
  const resolvers = await addresses(showing(), showing(), lagging(), lagging());
  const open = (quorum) => openDns({ check: "resolvers", quorum, resolvers, zones }, fastClock(8));
  await expect(open(3).publish(values, never())).rejects.toThrow(
    new RegExp(`not seen by 3 of 4 resolvers .*${resolvers[2]} lacks.*${resolvers[3]} lacks`),
  );
  expect(await open(2).inspect(never())).toMatchObject([{ status: "warn" }]);
  expect(await open(3).inspect(never())).toMatchObject([{ status: "fail" }]);
});

test.each([
  [{ quorum: 1, resolvers: ["127.0.0.1"] }, "needs check"],
  [{ check: "resolvers", quorum: 2, resolvers: ["127.0.0.1"] }, "is 2, but dns.resolvers lists 1"],
  [{ check: "resolvers", quorum: 2, resolvers: ["127.0.0.1", "127.0.0.1:53"] }, "twice"],
  [{ check: "doh", quorum: 2, doh_urls: ["https://127.0.0.1/"] }, "dns.doh_urls lists 1"],
])("refuses the quorum of %j", (settings, message) => {
  expect(() => dnsSettings.parse(settings)).toThrow(message);
});

test("a zone's success or failure is noted once for a batch", async () => {
  const noted = [];
  const journal = async (zone, error) => void noted.push([zone, error === undefined]);
  const settings = dnsSettings.parse({ check: "resolvers", resolvers: await addresses(showing()), zones });
  const dns = createChallengeDns(settings, { ...services(fastClock(8)), journal });
  const many = txtValues(20, "batch");
  await Promise.all(many.map(({ name }) => dns.publish([{ name, value: values[0].value }], never())));
  await Promise.allSettled(many.map(({ name }) => dns.publish([{ name, value: "unseen" }], never())));
  await dns.withdraw(many, never());
  await dns.close();
  expect(noted).toEqual([
    [ZONE, true],
    [ZONE, false],
  ]);
});
