import { writeFileSync } from "node:fs";
import { userInfo } from "node:os";
import { join } from "node:path";
import { parse } from "csv-parse/sync";
import { describe, expect, it } from "vitest";
import { parseConfig } from "../../lib/config/config.js";
import { createAssigner, loadRouting } from "../../lib/engine/fleet.js";
import { assetSchema } from "../../lib/inventory/asset.js";
import { witnessOf } from "../../lib/rotation/audit/attempt.js";
import { findEvents } from "../../lib/rotation/audit/query.js";
import { DAY } from "../../lib/runtime/clock.js";
import { readCsr } from "../../lib/x509/csr.js";
import { certwheel, scratchFolder } from "../lab/cli.js";
import { requestFor } from "../model/certificates.js";
import { createWorld } from "../model/world.js";

const WEB = "web.example.com";
const ALICE = { name: "alice", via: "api", from: "192.0.2.1" };
const dir = scratchFolder();
const newWorld = (config = {}) => createWorld({ assets: [{ system_name: WEB }], config });
const csvOf = (rows) => Buffer.from(["system_name,host_platform", ...rows].join("\n"));

async function eventsOf(engine, filter = {}) {
  const found = [];
  for await (const event of engine.auditEvents(filter)) found.push(event);
  return found;
}

/** Sends the writes to the audit log through `around`. */
function onAuditWrites(store, around) {
  const put = store.put.bind(store);
  store.put = (collection, ...rest) =>
    collection.startsWith("audit/") ? around(() => put(collection, ...rest)) : put(collection, ...rest);
}
const refuse = () => Promise.reject(new Error("the disk is full"));

describe("what is recorded", () => {
  it("puts each change down to its actor, newest first", async () => {
    const { engine, clock, cas } = await newWorld();
    cas.ca.revoke = async () => {};
    const alice = engine.as(ALICE);
    const { results } = await clock.drive(alice.rotate([WEB]));
    await alice.pause([WEB], { reason: "moving" });
    await engine.resume([WEB]);
    await clock.drive(alice.revoke(WEB));
    await expect(alice.forgetHostKey(WEB)).rejects.toThrow("No host key");
    await alice.removeAssets([WEB]);
    const [library, { fingerprint }] = [{ name: userInfo().username, via: "library" }, results[0]];
    expect(await eventsOf(engine)).toMatchObject([
      { action: "asset.remove", resource: WEB, actor: ALICE, outcome: "success" },
      { action: "host_key.forget", outcome: "failure" },
      { action: "certificate.revoke", actor: ALICE, details: { fingerprint } },
      { action: "revocation.request", actor: ALICE },
      { action: "asset.resume", actor: library },
      { action: "asset.pause", details: { reason: "moving" } },
      { action: "asset.rotate", actor: ALICE, outcome: "success", details: { fingerprint } },
      { action: "asset.import", resources: [WEB], details: { added: "1" } },
    ]);
  });

  it("finds the import that changed an asset, for a few writes", async () => {
    const { engine, store } = await newWorld();
    const rows = (changed) => Array.from({ length: 2000 }, (_, n) => `h${n}.test,${n < changed ? "f5" : "linux"}`);
    let writes = 0;
    onAuditWrites(store, (write) => ++writes && write());
    await engine.importAssets(csvOf(rows(0)));
    expect(writes).toBe(6);
    for (const changed of [100, 101, 101]) await engine.importAssets(csvOf(rows(changed)));
    const counts = async (resource) => (await eventsOf(engine, { resource })).map((event) => event.resource_count);
    expect([await counts("h5.test"), await counts("h100.test"), await counts("h1999.test")]).toEqual([
      [100, 2000],
      [1, 2000],
      [2000],
    ]);
    const [{ id }] = await eventsOf(engine, { resource: "h5.test" });
    expect((await engine.auditEvent(id)).resources).toHaveLength(100);
  });

  it("tells the CSRs that were signed from those that were not", async () => {
    const { engine, clock, cas } = await newWorld();
    const { order } = cas.ca;
    cas.ca.order = (names) => (names.includes("b.test") ? Promise.reject(new Error("not that one")) : order(names));
    const csrs = await Promise.all(["a.test", "b.test"].map((name) => readCsr(requestFor([name]))));
    await clock.drive(engine.sign(csrs));
    expect(await eventsOf(engine, { resource: "a.test" })).toMatchObject([{ outcome: "success" }]);
    expect(await eventsOf(engine, { resource: "b.test" })).toMatchObject([{ outcome: "failure" }]);
  });
});

it("notes a credential once for many requests, and one that may not be sent as denied", async () => {
  const credentials = { web: { username: "deploy", password: "env:PASSWORD", hosts: [WEB] } };
  const { settings } = parseConfig({
    certificate_authorities: { lets_encrypt: {} },
    credentials,
    profiles: { linux: { credential: "web" } },
  });
  const { engine, open } = await newWorld();
  const { trail } = (await open()).wiring;
  const assign = createAssigner(settings, await loadRouting({ settings }), {
    driver: async () => ({ open: (target) => target }),
    credential: async (name) => ({ name }),
  });
  const targetAt = (address) =>
    assign(assetSchema.parse({ system_name: WEB, host_platform: "linux", address })).open(
      undefined,
      witnessOf(trail, WEB, {}),
    );
  const allowed = await targetAt(WEB);
  await Promise.all([allowed.credential(), allowed.credential()]);
  await expect((await targetAt("evil.test")).credential()).rejects.toThrow("may not be sent");
  expect(await eventsOf(engine, { action: "credential" })).toMatchObject([
    { outcome: "denied", details: { credential: "web", address: "evil.test:22" } },
    { outcome: "success", details: { credential: "web", address: `${WEB}:22` } },
  ]);
});

describe("when the log cannot be written", () => {
  it("refuses a change, and orders nothing", async () => {
    const { engine, store, run, cas } = await newWorld();
    onAuditWrites(store, refuse);
    await expect(engine.removeAssets([WEB])).rejects.toThrow("The audit log cannot be written");
    await expect(engine.importAssets(csvOf(["new.test,linux"]))).rejects.toThrow("the disk is full");
    expect((await run()).results).toMatchObject([{ system_name: WEB, status: "failed" }]);
    expect(cas.ca.issued).toBe(0);
  });

  it("still rolls back what an earlier attempt left switched, and starts no new switch", async () => {
    const { store, engine, clock, devices, switches } = await newWorld();
    const device = devices[WEB];
    const old = device.serves;
    device.fault = "stuck";
    await clock.drive(engine.rotate([WEB]));
    expect(await eventsOf(engine, { action: "asset.rotate" })).toMatchObject([
      { outcome: "failure", details: { stage: "activate", rollback: "failed" } },
    ]);
    Object.assign(device, { fault: undefined, serves: device.staged });
    onAuditWrites(store, refuse);
    expect((await clock.drive(engine.rotate([WEB]))).results).toMatchObject([{ status: "failed" }]);
    expect([device.serves, switches.length]).toEqual([old, 1]);
  });
});

describe("reading", () => {
  it("pages over many days with bounded work, and misses nothing", async () => {
    const { open, clock } = await newWorld({ audit_retention_days: 400 });
    const { wiring } = await open();
    for (let day = 0; day < 150; day++) {
      await clock.drive(clock.sleep(DAY));
      await wiring.trail.note({ action: "test.day", resource: String(day) }, "success");
    }
    const first = await findEvents(wiring.audit.terms, { resource: "0", limit: 5 });
    expect(first.events).toEqual([]);
    const second = await findEvents(wiring.audit.terms, { resource: "0", limit: 5, cursor: first.next });
    expect(second).toMatchObject({ events: [{ resource: "0" }], next: undefined });
    const seen = [];
    let cursor;
    do {
      const page = await findEvents(wiring.audit.terms, { action: "test", limit: 7, cursor });
      seen.push(...page.events.map(({ resource }) => Number(resource)));
      cursor = page.next;
    } while (cursor);
    expect(seen).toEqual(Array.from({ length: 150 }, (_, index) => 149 - index));
  });

  it("hides an event that is past the retention, and the next run deletes it", async () => {
    const { engine, clock, store, run } = await newWorld({ audit_retention_days: 2 });
    await engine.pause([WEB], { reason: "idle" });
    const names = Array.from({ length: 30 }, (_, n) => `h${n}.test`);
    await engine.importAssets(csvOf(names.map((name) => `${name},linux`)));
    await engine.removeAssets(names);
    const [{ id, time }] = await eventsOf(engine);
    const stored = async () =>
      (await Promise.all([`audit/${time.slice(0, 10)}`, "audit/lists"].map((name) => store.page(name)))).map(
        ({ items }) => items.length,
      );
    await clock.drive(clock.sleep(2 * DAY - 1000));
    await run();
    expect(await stored()).toEqual([4, 2]);
    await clock.drive(clock.sleep(2000));
    expect(await eventsOf(engine)).toEqual([]);
    await expect(engine.auditEvent(id)).rejects.toThrow("no audit event");
    await run();
    expect(await stored()).toEqual([0, 0]);
  });
});

it("the CLI names its user, and keeps newer events over a restore", async () => {
  writeFileSync(join(dir, "certwheel.config.json"), "{}");
  const cli = (...args) => certwheel(args, { cwd: dir });
  await certwheel(["assets", "import", "-"], { cwd: dir, input: csvOf([`${WEB},linux`]) });
  await cli("backup", "saved.db");
  await cli("pause", WEB, "--reason", "x;=cmd()");
  expect(await cli("restore", "saved.db")).toMatchObject({ code: 0 });
  const [csv, old] = await Promise.all([
    cli("audit", "--csv", "--since", "1h"),
    cli("audit", "--until", "1h", "--json"),
  ]);
  const who = { actor: userInfo().username, via: "cli", outcome: "success" };
  expect(parse(csv.stdout, { columns: true })).toMatchObject([
    { ...who, action: "store.restore" },
    { ...who, action: "asset.pause", details: `{"reason":"x;'=cmd()"}` },
    { ...who, action: "asset.import", resources: WEB },
  ]);
  expect(old.json()).toEqual([]);
});
