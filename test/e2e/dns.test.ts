import { X509Certificate } from "node:crypto";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { existsSync, mkdtempSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import dnsPacket from "dns-packet";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { loadConfig, openEngine } from "../../lib/index.js";
import { certwheel, scratchFolder, siteOn } from "../lab/cli.js";
import { startLab } from "../lab/lab.js";
import { startPebble } from "../lab/pebble.js";
import { freePort } from "../lab/ports.js";
import { startPowerDns } from "../lab/powerdns.js";
import { newCsr } from "../x509/pki.js";

const dir = scratchFolder();
const [ZONE, POWER, HOST] = ["acme.example.net", "power.example.net", "a.example.com"];
let lab;

beforeAll(async () => {
  lab = await startLab({ dir, hosts: [{ name: HOST, key_type: "ec256" }], bind: { zones: ["hosted.example.com"] } });
});
afterAll(() => lab?.stop());

async function engineOf(site, options?) {
  const engine = await openEngine(await loadConfig(site.path), options);
  onTestFinished(() => engine.close());
  return engine;
}

/** Hands each question to the server that has its zone. */
async function startFront(portOf) {
  const port = await freePort();
  const portFor = (message) => portOf(dnsPacket.decode(message).questions[0].name.toLowerCase());
  const udp = createSocket("udp4").bind(port, "127.0.0.1");
  udp.on("message", (message, peer) => {
    const onward = createSocket("udp4").on("message", (reply) => {
      udp.send(reply, peer.port, peer.address);
      onward.close();
    });
    onward.send(message, portFor(message), "127.0.0.1");
  });
  const tcp = createServer((client) =>
    client
      .on("error", () => {})
      .once("data", (chunk) => {
        const onward = connect(portFor(chunk.subarray(2)), "127.0.0.1").on("error", () => client.destroy());
        onward.write(chunk);
        client.pipe(onward).pipe(client);
      }),
  ).listen(port, "127.0.0.1");
  await once(tcp, "listening");
  onTestFinished(() => void [udp.close(), tcp.close()]);
  return `127.0.0.1:${port}`;
}

test("issues one certificate whose names lie in PowerDNS and in BIND", { timeout: 300_000 }, async () => {
  const pdns = await startPowerDns({ dir, zones: [POWER] });
  onTestFinished(() => pdns.stop());
  const front = await startFront((name) => (name.endsWith(POWER) ? pdns.port : lab.bind.port));
  const pebble = await startPebble({ dir, dns: front });
  onTestFinished(() => pebble.stop());
  const site = await siteOn(lab, [], (config) => {
    const { directory, directoryRootsPath: directory_roots, rootsPath: roots } = pebble;
    Object.assign(config.certificate_authorities.lets_encrypt, { directory, directory_roots, roots });
    const zones = [
      { ...lab.bind.zoneConfig(), name_servers: [lab.bind.address] },
      { ...pdns.zoneConfig(), name_servers: [pdns.address] },
    ];
    config.dns = { resolvers: [front], zones };
  });
  const names = [HOST, `www.${POWER}`, `*.www.${POWER}`];
  writeFileSync(join(dir, "both.csr"), newCsr(names));
  const { code, stdout } = await site.run("sign", join(dir, "both.csr"), "--out", dir);
  expect(code, stdout).toBe(0);
  const { subjectAltName } = new X509Certificate(readFileSync(join(dir, "both.pem")));
  expect(subjectAltName.split(", ").sort()).toEqual(names.map((name) => `DNS:${name}`).sort());
  expect([await pdns.allTxt(), await lab.bind.allTxt()]).toEqual([[], []]);
  expect(await (await engineOf(site)).dnsZones()).toMatchObject([{ status: "ok" }, { name: POWER, status: "ok" }]);
});

test("a manual zone defers an unattended run before any key or order, and waits for a person who attends", async () => {
  const manual = { name: ZONE, provider: "manual", polling_interval_seconds: 0.1 };
  const site = await siteOn(lab, [HOST], (config) => (config.dns.zones = [manual]));
  const files = () => readdirSync(join(lab.dir, "hosts", HOST), { recursive: true });
  const [before, orders] = [files(), lab.pebble.orders()];
  const unattended = await site.run("run", "--json");
  expect(unattended.json().results).toMatchObject([
    { status: "deferred", reason: expect.stringMatching(/nobody is att/) },
  ]);
  const engine = await engineOf(site);
  expect((await engine.history(HOST))[0].stages.map(({ stage }) => stage)).toEqual(["preflight"]);
  expect([unattended.code, files(), lab.pebble.orders()]).toEqual([0, before, orders]);

  const attended = site.start("rotate", HOST, "--attended");
  onTestFinished(() => void attended.child.kill());
  await expect.poll(() => attended.seen.stderr, { timeout: 30_000 }).toContain(" TXT ");
  const [pending] = await engine.manualRecords();
  expect(pending).toMatchObject({ name: `${HOST}.${ZONE}`, ordered_for: HOST, seen: false });
  expect(Date.parse(pending.deadline) - Date.now()).toBeGreaterThan(25 * 60_000);
  const line = `${pending.name}. TXT "${pending.value}"`;
  expect(attended.seen.stderr).toContain(line);

  attended.child.kill("SIGSTOP");
  try {
    await lab.bind.update(`add ${pending.name} 1 TXT "${pending.value}"`);
    expect(await engine.manualRecords()).toEqual([{ ...pending, seen: true }]);
  } finally {
    attended.child.kill("SIGCONT");
  }
  expect(await attended.done).toMatchObject({ code: 0, stdout: expect.stringContaining(`remove it by hand: ${line}`) });
  expect(await lab.served(HOST)).toMatchObject({ authorized: true });
  expect(await engine.manualRecords()).toEqual([]);
  await lab.bind.update(`delete ${pending.name} TXT`);
});

test("a manual record that never appears times out, and a call's word on attendance goes before the engine's", async () => {
  const manual = { name: ZONE, provider: "manual", propagation_timeout_seconds: 0.1 };
  const engine = await engineOf(await siteOn(lab, [], (config) => (config.dns.zones = [manual])), { attended: true });
  await expect(engine.testZone(ZONE, { attended: false })).rejects.toThrow("nobody is attending");
  await expect(engine.testZone(ZONE)).rejects.toThrow("not seen within 0.1 s");
  expect(await engine.dnsZones()).toMatchObject([{ status: "failing" }]);
});

test("dns test proves a zone, and dns zones and doctor show its last success and error", async () => {
  const site = await siteOn(lab, []);
  const engine = await engineOf(site);
  expect(await engine.dnsZones()).toEqual([{ name: ZONE, provider: "rfc2136", status: "unused" }]);
  expect(await site.run("dns", "test", `${ZONE}.`)).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/removed it/),
  });
  expect(await lab.bind.allTxt()).toEqual([]);
  await expect(engine.testZone("other.example.net")).rejects.toThrow("not a zone of dns.zones");

  writeFileSync(join(site.dir, "broken"), '#!/bin/sh\necho "no luck with $TOKEN"; exit 1\n', { mode: 0o755 });
  writeFileSync(join(site.dir, "token"), "hunter22");
  const broken = { name: ZONE, provider: "script", program: "broken", secrets: { TOKEN: "file:token" } };
  site.configure((config) => (config.dns.zones = [broken]));
  expect((await site.run("dns", "test", ZONE)).code).toBe(1);
  expect((await site.run("dns", "zones")).stdout).toMatch(/script +failing +20\S+ +20[\s\S]*no luck with \[redacted\]/);
  const { findings } = (await engine.doctor()).find(({ subject }) => subject === "DNS");
  expect(findings.at(-1)).toMatchObject({ status: "warn", message: expect.stringContaining("no luck") });
});

test("the next run removes a probe value that dns test could not", async () => {
  const site = await siteOn(lab, [], (config) => {
    config.dns.zones[0].propagation_delay_seconds = 30;
  });
  const probing = site.start("dns", "test", ZONE);
  await expect.poll(() => lab.bind.allTxt(), { timeout: 30_000 }).toHaveLength(1);
  probing.child.kill("SIGKILL");
  await probing.done;
  await (await engineOf(site)).run();
  expect(await lab.bind.allTxt()).toEqual([]);
});

test("dns detect and init --domain recognise a provider with no config", async () => {
  const cwd = mkdtempSync(join(dir, "empty-"));
  const run = (...args) => certwheel([...args, "--resolver", lab.bind.address], { cwd });
  await lab.bind.update("add hosted.example.com 1 NS ns-1.awsdns-01.org.");
  const [known, unknown, absent] = await Promise.all([
    run("dns", "detect", "www.Hosted.example.com"),
    run("dns", "detect", "example.com", "--json"),
    run("init", "--domain", "absent.example.org"),
  ]);
  const block = { name: "hosted.example.com", provider: "route53" };
  expect([known.code, known.json()]).toEqual([0, block]);
  expect([unknown.code, unknown.json().name_servers, unknown.json().providers]).toEqual([1, ["ns.example.com"], []]);
  expect(absent).toMatchObject({ code: 1, stderr: expect.stringContaining("No name servers") });
  expect(existsSync(join(cwd, "certwheel.config.json"))).toBe(false);
  await run("init", "--domain", "hosted.example.com");
  expect((await loadConfig(join(cwd, "certwheel.config.json"))).settings.dns.zones).toMatchObject([block]);
});

test("dns cnames prints each form, and dns providers a type's help", async () => {
  const site = await siteOn(lab, [HOST]);
  const [zone, terraform, batch, help, unknown] = await Promise.all([
    ...["zone", "terraform", "route53"].map((format) => site.run("dns", "cnames", "--format", format)),
    ...["powerdns", "nonsense"].map((type) => certwheel(["dns", "providers", type])),
  ]);
  const [Name, Value] = [`_acme-challenge.${HOST}.`, `${HOST}.${ZONE}.`];
  expect(zone.stdout).toBe(`${Name} CNAME ${Value} ; in place\n`);
  expect(terraform.stdout).toContain(`data.aws_route53_zone.acme_example_com.zone_id\n  name    = "${Name}"`);
  expect(batch.json().Changes).toEqual([
    { Action: "UPSERT", ResourceRecordSet: { Name, Type: "CNAME", TTL: 300, ResourceRecords: [{ Value }] } },
  ]);
  expect(help.stdout).toMatch(/api_key +required[\s\S]*"api_key": "env:POWERDNS_API_KEY"/);
  expect(unknown).toMatchObject({ code: 2, stderr: expect.stringContaining("Use one of") });
});
