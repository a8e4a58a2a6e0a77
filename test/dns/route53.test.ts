import { afterAll, afterEach, beforeAll, expect, onTestFinished, test, vi } from "vitest";
import { uninterrupted as never } from "../../lib/runtime/waiting.js";
import { startBind } from "../lab/bind.js";
import { startRoute53 } from "../lab/route53.js";
import { Route53Fault } from "../lab/route53-zone.js";
import {
  cachingResolver,
  failureOf,
  fastClock,
  openDns,
  openProvider,
  publishEach,
  scratchDir,
  txtValues,
  withdrawEach,
  ZONE,
} from "./fixtures.js";

const dir = scratchDir();
const clock = fastClock(20);
let bind;
beforeAll(async () => {
  bind = await startBind({ dir });
});
afterAll(() => bind?.stop());
afterEach(() => vi.unstubAllEnvs());

async function simulate(options = {}) {
  const route53 = await startRoute53({ zones: [{ name: ZONE }], clock, ...options });
  onTestFinished(() => route53.stop());
  return route53;
}

const dnsOn = (route53, zone = {}, resolver = bind.address) =>
  openDns({ resolvers: [resolver], check: "resolvers", zones: [{ ...route53.zoneConfig(), ...zone }] }, clock);
const callsOf = (route53, action) => route53.calls.filter((call) => call.action === action);

test("serves 200 rotations with at most 50 calls when INSYNC takes 30 s, changing only TXT records", async () => {
  const route53 = await simulate({ syncMs: 30_000, bind });
  const dns = dnsOn(route53);
  const values = txtValues(200, "fleet");
  await Promise.all(
    values.map(async (value, n) => {
      await clock.sleep(n * 12);
      await dns.publish([value], never());
    }),
  );
  expect(await bind.allTxt()).toHaveLength(200);
  await withdrawEach(dns, values);
  expect(route53.allTxt()).toEqual([]);
  expect(route53.calls.length).toBeLessThanOrEqual(50);
  expect(new Set(route53.calls.flatMap(({ types }) => types))).toEqual(new Set(["TXT"]));
});

test("asks no caching resolver about a target before it is INSYNC", async () => {
  const route53 = await simulate({ syncMs: 3000, bind });
  const dns = dnsOn(route53, { propagation_timeout_seconds: 60 }, (await cachingResolver(bind)).address);
  await bind.delegate(["cached.example.com"]);
  const name = await dns.target("cached.example.com", never());
  await dns.publish([{ name, value: "fresh" }], never());
  expect(await bind.txt(name)).toEqual(["fresh"]);
});

test("goes on writing while a change is PENDING, and does not wait for a removal", async () => {
  const route53 = await simulate({ syncMs: 3_600_000 });
  const dns = dnsOn(route53);
  const [first, second] = txtValues(2, "pending");
  const stop = new AbortController();
  const waiting = [dns.publish([first], stop.signal)];
  await vi.waitFor(() => expect(callsOf(route53, "GetChange")).not.toEqual([]), 10_000);
  waiting.push(dns.publish([second], stop.signal));
  await vi.waitFor(() => expect(route53.allTxt()).toEqual([first, second]), 10_000);
  stop.abort(new Error("stopped"));
  await Promise.all(waiting.map((publish) => expect(publish).rejects.toThrow("stopped")));
  await withdrawEach(dns, [first, second]);
  expect(route53.allTxt()).toEqual([]);
});

test("gives up on a change that stays PENDING", async () => {
  const dns = dnsOn(await simulate({ syncMs: 3_600_000 }), { propagation_timeout_seconds: 2 });
  await expect(dns.publish(txtValues(1, "stuck"), never())).rejects.toThrow(/PENDING after 2 s/);
});

test("lets an aborted publish end only after its write, and fails nobody else", async () => {
  const stop = new AbortController();
  const onCall = async ({ changeActions }) => {
    if (!changeActions.includes("CREATE")) return;
    stop.abort(new Error("stopped"));
    await clock.sleep(2000);
  };
  const route53 = await simulate({ onCall, bind });
  const dns = dnsOn(route53);
  const [aborted, other] = txtValues(2, "abort");
  const others = dns.publish([other], never());
  await expect(dns.publish([aborted], stop.signal)).rejects.toThrow("stopped");
  expect(route53.allTxt()).toEqual([aborted, other]);
  await dns.withdraw([aborted], never());
  await others;
  expect(route53.allTxt()).toEqual([other]);
});

test("fails only the caller whose value Route 53 refuses", async () => {
  const route53 = await simulate({ bind });
  const values = txtValues(8, "mixed");
  route53.zone().put({ name: values[5].name, type: "CNAME", ttl: 60, values: ["elsewhere.example.com."] });
  const dns = dnsOn(route53);
  const results = await Promise.allSettled(values.map((value) => dns.publish([value], never())));
  expect(results.flatMap(({ status }, n) => (status === "rejected" ? [n] : []))).toEqual([5]);
  expect(results[5].reason.message).toMatch(/conflicting RRSet/);
  expect(results[5].reason.fix).toMatch(/Correct or remove/);
  expect(route53.allTxt()).toEqual(values.toSpliced(5, 1));
});

test("does not repeat a hopeless write for each caller", async () => {
  const onCall = ({ names }) =>
    names.length > 0 && Promise.reject(new Route53Fault("AccessDenied", "not authorized", 403));
  const route53 = await simulate({ onCall });
  await expect(publishEach(dnsOn(route53), txtValues(20, "denied"))).rejects.toMatchObject({
    fix: expect.stringContaining("ChangeResourceRecordSets"),
  });
  expect(callsOf(route53, "ChangeResourceRecordSets")).toHaveLength(1);
});

test("leaves out the request that a signature error quotes", async () => {
  const said = "The signature does not match.\n\nThe Canonical String was\nx-amz-security-token:marker";
  const route53 = await simulate({
    onCall: () => Promise.reject(new Route53Fault("SignatureDoesNotMatch", said, 403)),
  });
  const { message } = await failureOf(dnsOn(route53).publish(txtValues(1, "signed"), never()));
  expect(message).toMatch(/SignatureDoesNotMatch: The signature does not match.$/);
});

test("outlasts throttling, a busy zone and a server error", async () => {
  const faults = [new Route53Fault("ServiceUnavailable", "try again", 503)];
  const onCall = () => faults.length > 0 && Promise.reject(faults.pop());
  const route53 = await simulate({ throttle: { burst: 1, perSecond: 0.5 }, busyMs: 10_000, onCall });
  const provider = await openProvider(route53.zoneConfig(), clock);
  const values = txtValues(2, "busy");
  for (const value of values) await provider.add([value], never());
  expect(route53.allTxt()).toEqual(values);
  expect(route53.calls.map(({ error }) => error)).toEqual(
    expect.arrayContaining(["ServiceUnavailable", "Throttling", "PriorRequestNotComplete"]),
  );
});

test("keeps the TTL and spelling of a set that it shares", async () => {
  const route53 = await simulate();
  const theirs = { name: `ttl.${ZONE}`, type: "TXT", ttl: 777, values: ['"a" "b"'] };
  route53.zone().put(theirs);
  const provider = await openProvider(route53.zoneConfig(), clock);
  await provider.add([{ name: theirs.name, value: "ours" }], never());
  await provider.remove([{ name: theirs.name, value: "ours" }], never());
  expect(route53.zone().get(theirs.name, "TXT")).toEqual(theirs);
});

test("finds values across pages, among names that sort awkwardly", async () => {
  const route53 = await simulate({ pageSize: 3 });
  const values = ["a", "a-b", "b.a", "_x.a", "a0", "z"].map((label) => ({ name: `${label}.${ZONE}`, value: label }));
  for (const label of ["*", "*.a", "a", "a-b", "a0", "m", "n", "o", "p"]) {
    route53.zone().put({ name: `${label}.${ZONE}`, type: "A", ttl: 60, values: ["127.0.0.1"] });
  }
  route53.zone().put({ name: `zz.${ZONE}`, type: "CNAME", ttl: 60, values: ["last.example.com"] });
  await (await openProvider(route53.zoneConfig(), clock)).add(values, never());
  const later = await openProvider(route53.zoneConfig(), clock);
  await later.remove([...values, { name: `absent.${ZONE}`, value: "x" }], never());
  expect(route53.allTxt()).toEqual([]);
  expect(await later.lookUp(`zz.${ZONE}`, never())).toMatchObject({ target: "last.example.com" });
});

test("refuses more values at one name than Route 53 holds", async () => {
  const provider = await openProvider((await simulate()).zoneConfig(), clock);
  const values = txtValues(401, "x").map(({ value }) => ({ name: `one.${ZONE}`, value }));
  await expect(provider.add(values, never())).rejects.toThrow(/more than Route 53's 400/);
});

test.each([
  ["ZPRIVATE", /is private/],
  ["ZOTHER", /is other.example, not acme.example.net/],
  ["ZMISSING", /NoSuchHostedZone/],
])("writes nothing to %s", async (hosted_zone_id, message) => {
  const zones = [
    { name: ZONE, id: "ZPRIVATE", private: true },
    { name: "other.example", id: "ZOTHER" },
  ];
  const route53 = await simulate({ zones });
  const dns = dnsOn(route53, { hosted_zone_id });
  await expect(dns.publish(txtValues(1, "refused"), never())).rejects.toThrow(message);
  expect((await dns.inspect(never()))[0]).toMatchObject({ status: "fail", message: expect.stringMatching(message) });
  expect(callsOf(route53, "ChangeResourceRecordSets")).toEqual([]);
});

test("takes the endpoint and credentials from the SDK's environment", async () => {
  const route53 = await simulate();
  for (const [name, value] of Object.entries(route53.env)) vi.stubEnv(name, value);
  const provider = await openProvider({ name: ZONE, provider: "route53", hosted_zone_id: "/hostedzone/ZSIMULATED0" });
  await provider.add(txtValues(1, "env"), never());
  expect(route53.calls.at(-1)).toMatchObject({ accessKeyId: "AKIASIMULATED", names: [`env-0.${ZONE}`] });
});

test("finds the one public zone of its name when it is given no id", async () => {
  const zones = [{ name: "aaa.example" }, { name: ZONE, private: true }, { name: ZONE }, { name: `sub.${ZONE}` }];
  const route53 = await simulate({ zones, pageSize: 1 });
  const provider = await openProvider({ name: ZONE, provider: "route53", endpoint: route53.url }, clock);
  await provider.add(txtValues(1, "found"), never());
  expect(await provider.inspect(never())).toContain("ZSIMULATED2");
  expect(callsOf(route53, "ChangeResourceRecordSets")).toMatchObject([{ zone: "ZSIMULATED2" }]);
  expect(callsOf(route53, "ListHostedZonesByName")).toHaveLength(2);
});

test.each([
  [[{ name: ZONE, private: true }, { name: `sub.${ZONE}` }], "has no public hosted zone"],
  [[{ name: ZONE }, { name: ZONE }], "ZSIMULATED0, ZSIMULATED1"],
])("does not guess a zone among %j", async (zones, message) => {
  const { url } = await simulate({ zones, pageSize: 1 });
  const provider = await openProvider({ name: ZONE, provider: "route53", endpoint: url }, clock);
  await expect(provider.add(txtValues(1, "lost"), never())).rejects.toThrow(message);
});
