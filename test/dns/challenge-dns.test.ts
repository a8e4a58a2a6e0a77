import { readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { uninterrupted as never } from "../../lib/runtime/waiting.js";
import { startBind } from "../lab/bind.js";
import { startDoh } from "../lab/doh.js";
import { freePort } from "../lab/ports.js";
import { writeSelfSigned } from "../lab/self-signed.js";
import {
  cachingResolver,
  failureOf,
  openDns,
  publishEach,
  scratchDir,
  scriptedServer,
  txtValues,
  withdrawEach,
  ZONE,
} from "./fixtures.js";

const dir = scratchDir();
const tls = { certPath: join(dir, "doh.pem"), keyPath: join(dir, "doh.key") };
let bind;
let doh;

beforeAll(async () => {
  bind = await startBind({ dir, zones: ["own.example", "deep.own.example"] });
  await writeSelfSigned("127.0.0.1", tls);
  doh = await startDoh({ port: bind.port, tls: { cert: readFileSync(tls.certPath), key: readFileSync(tls.keyPath) } });
  await bind.delegate(["web.example.com", "moved.own.example"]);
  await bind.update([
    "add _acme-challenge.chain.example.com 1 CNAME Hop.Example.com",
    `add hop.example.com 1 CNAME hop.${ZONE}`,
    `add hop.${ZONE} 1 CNAME end.own.example`,
    "add _acme-challenge.astray.example.com 1 CNAME x.notacme.example.net",
    "add _acme-challenge.astray.own.example 1 CNAME x.example.com",
    "add _acme-challenge.loop.example.com 1 CNAME loop.example.com",
    "add loop.example.com 1 CNAME _acme-challenge.loop.example.com",
    "add *.wild.example.com 1 CNAME lb.example.com",
    "add *.wild.own.example 1 CNAME lb.example.com",
    "add _acme-challenge.far.example.com 1 CNAME 0.far.example.com",
    ...Array.from({ length: 20 }, (_, n) => `add ${n}.far.example.com 1 CNAME ${n + 1}.far.example.com`),
  ]);
});
afterAll(() => Promise.all([bind?.stop(), doh?.stop()]));

function open(check, { zone = {}, ...settings } = {}) {
  const zones = [ZONE, "own.example", "deep.own.example"].map((name) => ({
    ...bind.zoneConfig(name),
    name_server_port: bind.port,
    ...zone,
  }));
  return openDns({
    check,
    resolvers: [bind.address],
    doh_urls: [doh.url],
    doh_roots: tls.certPath,
    zones,
    ...settings,
  });
}

describe.each(["authoritative", "resolvers", "doh"])("with the %s check", (check) => {
  test.each([
    ["web.example.com", "delegated", `web.example.com.${ZONE}`],
    ["*.web.example.com", "delegated", `web.example.com.${ZONE}`],
    ["chain.example.com", "delegated", "end.own.example"],
    ["a.own.example", "direct", "_acme-challenge.a.own.example"],
    ["a.wild.own.example", "direct", "_acme-challenge.a.wild.own.example"],
    ["moved.own.example", "delegated", `moved.own.example.${ZONE}`],
    ["new.example.com", "missing", `new.example.com.${ZONE}`],
    ["astray.example.com", "wrong", `astray.example.com.${ZONE}`],
    ["astray.own.example", "wrong", `astray.own.example.${ZONE}`],
    ["a.wild.example.com", "wrong", `a.wild.example.com.${ZONE}`],
    ["loop.example.com", "wrong", `loop.example.com.${ZONE}`],
  ])("finds %s %s", async (name, status, target) => {
    const record = `_acme-challenge.${name.replace("*.", "")}`;
    expect(await open(check).delegation(name, never())).toEqual({ record, status, target });
  });

  test("publishes in several zones, nested ones too, and withdraws", async () => {
    const dns = open(check);
    const values = [`a.${ZONE}`, `a.${ZONE}`, "a.deep.own.example"].map((name, n) => ({ name, value: `${check}${n}` }));
    await dns.publish(values, never());
    expect([...(await bind.allTxt()), ...(await bind.allTxt("deep.own.example"))]).toEqual(
      expect.arrayContaining(values),
    );
    await dns.withdraw(values, never());
    expect([...(await bind.allTxt()), ...(await bind.allTxt("deep.own.example"))]).toEqual([]);
  });

  test("serves 200 rotations at once with few updates", async () => {
    const dns = open(check);
    const updates = () => bind.log().match(/client @\S+ \S+?#\d+(?=\/key certwheel: updating zone)/g) ?? [];
    const before = updates().length;
    const hosts = Array.from({ length: 200 }, (_, n) => `${check}${n}.example.com`);
    await bind.delegate(hosts);
    const names = await Promise.all(hosts.map((host) => dns.target(host, never())));
    const values = names.map((name) => ({ name, value: "proof" }));
    await publishEach(dns, values);
    expect(await bind.allTxt()).toHaveLength(200);
    await withdrawEach(dns, values);
    expect(await bind.allTxt()).toEqual([]);
    const connections = new Set(updates().slice(before));
    expect(connections.size).toBeGreaterThan(1);
    expect(connections.size).toBeLessThan(10);
  });

  test("sees values whose answer is too big for UDP", async () => {
    const dns = open(check);
    const values = txtValues(60, "x").map(({ value }) => ({ name: `shared.${ZONE}`, value }));
    await dns.publish(values, never());
    expect(await bind.txt(`shared.${ZONE}`)).toHaveLength(60);
    await dns.withdraw(values, never());
  });

  test("passes inspection, and fails it for a zone that does not exist", async () => {
    expect((await open(check).inspect(never())).map(({ status }) => status)).toEqual(Array(6).fill("ok"));
    const findings = await open(check, { zones: [bind.zoneConfig("absent.example.com")] }).inspect(never());
    expect(findings).toMatchObject(Array(2).fill({ status: "fail", fix: expect.any(String) }));
  });
});

describe("delegation", () => {
  test("prints the record to create", async () => {
    await expect(open("resolvers").target("fw1.example.com", never())).rejects.toMatchObject({
      message: "_acme-challenge.fw1.example.com has no CNAME into a configured zone.",
      fix: "Create: _acme-challenge.fw1.example.com. CNAME fw1.example.com.acme.example.net.",
    });
  });

  test.each([
    ["astray", /it leads to x.notacme.example.net/],
    ["loop", /loop back/],
    ["far", /more than 16 CNAMEs/],
  ])("says what is wrong with the %s chain", async (label, message) => {
    await expect(open("resolvers").target(`${label}.example.com`, never())).rejects.toThrow(message);
  });

  test("suggests a hashed target for a long name, and refuses one with no room for the challenge label", async () => {
    const long = (last) => `${"a".repeat(63)}.`.repeat(3).concat("b".repeat(last), ".example.com");
    expect((await open("resolvers").delegation(long(33), never())).target).toMatch(
      /^[0-9a-f]{32}\.acme\.example\.net$/,
    );
    await expect(open("resolvers").target(long(34), never())).rejects.toThrow(/too long for DNS-01/);
  });

  test("does not take a name below a zone cut for one of the zone's own", async () => {
    await bind.update("add cut.own.example 1 NS ns.example.com");
    const dns = open("resolvers", { resolvers: [(await scriptedServer(() => [{ flags: 3 }])).address] });
    await expect(dns.target("a.cut.own.example", never())).rejects.toThrow(/zone of its own below own.example/);
  });

  test.each(["web.example.com", "b.own.example"])("leaves no denial of %s in a resolver's cache", async (host) => {
    const resolvers = [(await cachingResolver(bind)).address];
    const dns = open("resolvers", { resolvers, zone: { propagation_timeout_seconds: 1 } });
    const values = [{ name: await dns.target(host, never()), value: "fresh" }];
    await expect(dns.publish(values, never())).resolves.toBeUndefined();
    await dns.withdraw(values, never());
  });

  test("needs no working credential", async () => {
    const dns = open("resolvers", { zone: { tsig_secret: "file:/nonexistent" } });
    expect(await dns.target("chain.example.com", never())).toBe("end.own.example");
  });
});

describe("look-ups", () => {
  const cname = (name, data) => ({ answers: [{ type: "CNAME", name, data }] });

  test("move on from a resolver that is down, refuses or is silent", async () => {
    const [refusing, silent] = [await scriptedServer(() => [{ flags: 5 }]), await scriptedServer(() => [])];
    const resolvers = [`127.0.0.1:${await freePort()}`, refusing.address, silent.address, bind.address];
    const dns = open("authoritative", { resolvers });
    expect(await dns.target("chain.example.com", never())).toBe("end.own.example");
    expect(silent.questions).toHaveLength(1);
  });

  test("ignore junk and replies to other queries, and survive a server without EDNS", async () => {
    const server = await scriptedServer(({ name }, { id, additionals }) =>
      additionals.length > 0
        ? [{ flags: 1, questions: [] }]
        : [
            Buffer.from("junk"),
            { id: id ^ 1, ...cname(name, `bad.${ZONE}`) },
            { questions: [{ name: "other.example.com", type: "CNAME" }], ...cname(name, `bad.${ZONE}`) },
            cname(name, `good.${ZONE}`),
          ],
    );
    expect(await open("resolvers", { resolvers: [server.address] }).target("a.example.com", never())).toBe(
      `good.${ZONE}`,
    );
  });

  test("fail, rather than report a missing record, when DNS gives no answer", async () => {
    const dns = open("resolvers", { resolvers: [`127.0.0.1:${await freePort()}`] });
    await expect(dns.delegation("web.example.com", never())).rejects.toThrow(/127.0.0.1:\d+: connection refused/);
  });

  test("do not trust an unknown DoH certificate, or show the URL's path", async () => {
    const dns = open("doh", { doh_roots: undefined, doh_urls: [`${doh.url}/marker`] });
    const { message } = await failureOf(dns.delegation("web.example.com", never()));
    expect(message).toMatch(/self.signed/);
    expect(message).not.toContain("marker");
  });

  test("name a doh_roots file that holds no certificate", async () => {
    const dns = open("doh", { doh_roots: "package.json" });
    await expect(dns.delegation("web.example.com", never())).rejects.toThrow("package.json");
  });
});

describe("publishing", () => {
  const value = { name: `lag.${ZONE}`, value: "late value" };
  const withdrawAtEnd = (dns) => onTestFinished(() => dns.withdraw([value], never()));

  test.each(["authoritative", "resolvers"])("names the server that fails the %s check", async (check) => {
    const stale = await scriptedServer(({ name }) => [{ answers: [{ type: "TXT", name, data: "old" }] }]);
    const servers = [bind.address, stale.address];
    const dns = open(check, { resolvers: servers, zone: { name_servers: servers, propagation_timeout_seconds: 0.2 } });
    withdrawAtEnd(dns);
    const { message } = await failureOf(dns.publish([value], never()));
    expect(message).toBe(`A TXT value was not seen within 0.2 s. ${stale.address} lacks it at ${value.name}.`);
  });

  test("waits for a name server that lags, and joins split strings", async () => {
    const lagging = await scriptedServer(({ name }) => [
      lagging.questions.length < 3 ? {} : { answers: [{ type: "TXT", name, data: ["late ", "value"] }] },
    ]);
    const dns = open("authoritative", { zone: { name_servers: [bind.address, lagging.address] } });
    withdrawAtEnd(dns);
    await dns.publish([value], never());
    expect(lagging.questions).toHaveLength(3);
  });

  test("writes nothing outside a configured zone, nor a malformed value, and fails nobody else", async () => {
    const dns = open("resolvers");
    withdrawAtEnd(dns);
    const good = dns.publish([value], never());
    for (const name of ["a.example.com", `not${ZONE}`, `*.${ZONE}`, `${"a".repeat(64)}.${ZONE}`]) {
      await expect(dns.publish([{ name, value: "x" }], never())).rejects.toThrow(/not a name in a configured zone/);
    }
    await expect(dns.publish([{ ...value, value: "x".repeat(256) }], never())).rejects.toThrow(/255/);
    await good;
    expect([...(await bind.allTxt()), ...(await bind.allTxt("example.com"))]).toEqual([value]);
  });

  test("takes a certificate with many names without a warning", async () => {
    const warn = vi.spyOn(process, "emitWarning");
    onTestFinished(() => warn.mockRestore());
    const [dns, values] = [open("authoritative"), txtValues(50, "many")];
    await dns.publish(values, never());
    await dns.withdraw(values, never());
    expect(warn).not.toHaveBeenCalled();
  });

  test("withdraws what it can when a zone has left the config", async () => {
    const dns = open("resolvers");
    await dns.publish([value], never());
    await expect(dns.withdraw([{ name: "gone.example.com", value: "x" }, value], never())).rejects.toThrow(/gone/);
    expect(await bind.allTxt()).toEqual([]);
  });

  test("writes nothing for a caller that leaves before its turn", async () => {
    const dns = open("resolvers");
    const stop = new AbortController();
    const publish = dns.publish([value], stop.signal);
    queueMicrotask(() => stop.abort(new Error("stopped")));
    await expect(publish).rejects.toThrow("stopped");
    await dns.close();
    expect(await bind.allTxt()).toEqual([]);
  });
});
