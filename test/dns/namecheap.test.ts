import { describe, expect, onTestFinished, test } from "vitest";
import { parseConfig } from "../../lib/config/config.js";
import { createProvider } from "../../lib/dns/exclusive.js";
import { namecheap } from "../../lib/dns/providers/namecheap.js";
import { dnsSettings } from "../../lib/dns/settings.js";
import { wire } from "../../lib/engine/wiring.js";
import { uninterrupted as never } from "../../lib/runtime/waiting.js";
import { NAMECHEAP_KEY, startNamecheap } from "../lab/dns/namecheap.js";
import { describeSimulated, leapingClock, WRONG_SECRET } from "./contract.js";
import { failureOf, openProvider, scratchDir, services, txtValues, ZONE } from "./fixtures.js";

const directory = scratchDir();
const ours = [{ name: `_acme-challenge.${ZONE}`, value: "ours" }];

describeSimulated("namecheap", startNamecheap, {
  badCredential: { api_key: `env:${WRONG_SECRET}` },
  unconditional: true,
});

describe("a whole zone", () => {
  async function start(records, state = {}) {
    const simulator = await startNamecheap();
    onTestFinished(() => simulator.stop());
    Object.assign(simulator.state, state);
    for (const record of records)
      simulator.zone.add({ name: `www.${ZONE}`, type: "A", value: "192.0.2.7", ttl: 1799, ...record });
    const contents = () =>
      simulator.zone
        .records()
        .map(({ name, type, value, ttl, extra }) => [name, type, value, ttl, extra?.MXPref ?? "10"]);
    return { simulator, contents, provider: await openProvider(simulator.zoneConfig(), leapingClock()) };
  }

  test.each(["host", "Host"])("comes back intact from <%s> elements, with the key in no URL", async (element) => {
    const { simulator, contents, provider } = await start(
      [
        {},
        { name: ZONE, type: "MX", value: "mail.example.com.", extra: { MXPref: "5" } },
        { name: ZONE, type: "CAA", value: '0 issue "letsencrypt.org"' },
        { type: "TXT", value: " k=a+b/c== &amp; &lt; &#65; &copy; é %20 " },
        { type: "TXT", value: "007" },
        { name: `go.${ZONE}`, type: "URL301", value: "https://example.com/?a=1&b=2" },
      ],
      { emailType: "MX", element },
    );
    const before = contents();
    await provider.add(ours, never());
    expect(contents()).toHaveLength(before.length + 1);
    await provider.remove(ours, never());
    expect([contents(), simulator.state.emailType]).toEqual([before, "MX"]);
    expect(simulator.requests.map(({ url }) => url.href).join()).not.toContain(NAMECHEAP_KEY);
  });

  test.each([
    ["A www would lose Dynamic DNS", { extra: { IsDDNSEnabled: true } }, {}],
    ["A www is switched off", { extra: { IsActive: false } }, {}],
    ["SRV www is of a type", { type: "SRV" }, {}],
    ["A www has a TTL", { ttl: 86_400 }, {}],
    ["TXT www has characters", { type: "TXT", value: "a\nb" }, {}],
    ["MX www does not go with the mail setting FWD", { type: "MX" }, {}],
    ['mail setting "NEW" is unknown', {}, { emailType: "NEW" }],
  ])("is refused when %s", async (reason, record, state) => {
    const { simulator, provider } = await start([record], state);
    const before = simulator.zone.records();
    for (const work of [() => provider.add(ours, never()), () => provider.inspect(never())]) {
      expect(await failureOf(work())).toMatchObject({
        message: expect.stringContaining(reason),
        fix: expect.stringContaining("Delegate"),
      });
    }
    expect(simulator.zone.records()).toEqual(before);
  });

  test.each([
    [{ cutShort: true }, "cannot read"],
    [{ usingOurDns: false }, "do not serve"],
  ])("is not written with %j", async (state, message) => {
    const { simulator, provider } = await start([{}, { value: "192.0.2.8" }], state);
    const before = simulator.zone.records();
    await expect(provider.add(ours, never())).rejects.toThrow(message);
    expect(simulator.zone.records()).toEqual(before);
  });

  test("is read back, and a record that went missing is spelled out", async () => {
    const { simulator, provider } = await start([{}]);
    simulator.faults.afterWrite = () => simulator.zone.replace(`www.${ZONE}`, "A", []);
    await expect(provider.add(ours, never())).rejects.toThrow("no longer has: www 1799 A 192.0.2.7");
  });

  test("is not written by a process whose lease ran out after it had read", async () => {
    const { simulator } = await start([{}]);
    const before = simulator.zone.records();
    const lease = new AbortController();
    const leases = {
      hold: (_claims, _patience, work) => work(lease.signal),
      review: () => simulator.requests.length > 0 && lease.abort(new Error("the lease ran out")),
    };
    const [zone] = dnsSettings.parse({ zones: [simulator.zoneConfig()] }).zones;
    const provider = await createProvider(namecheap, zone, { ...services(), leases });
    await expect(provider.add(ours, never())).rejects.toThrow("the lease ran out");
    expect(simulator.zone.records()).toEqual(before);
  });

  test("is rewritten by one engine at a time", async () => {
    const values = txtValues(4, "engine");
    const { simulator } = await start(values.map((value) => ({ ...value, type: "TXT" })));
    const input = {
      store: { type: "sqlite", path: "state.db" },
      certificate_authorities: { lab: { directory: "https://127.0.0.1:1/dir" } },
      dns: { resolvers: ["127.0.0.1:1"], zones: [{ ...simulator.zoneConfig(), api_key: "env:KEY" }] },
    };
    const engines = [];
    for (const _ of values) {
      const wiring = await wire(parseConfig(input, { directory }), { environment: { KEY: NAMECHEAP_KEY } });
      onTestFinished(() => wiring.close());
      engines.push(await (await wiring.context()).dns());
    }
    await Promise.all(engines.map((dns, n) => dns.withdraw([values[n]], never())));
    expect(simulator.allTxt()).toEqual([]);
    const commands = simulator.requests.map(({ body }) => /dns\.(get|set)Hosts/.exec(body)[1]);
    expect(commands).toEqual(values.flatMap(() => ["get", "set", "get"]));
  });
});
