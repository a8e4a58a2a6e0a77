import { describe, expect, it } from "vitest";
import { Deferral } from "../../../lib/runtime/errors.js";
import { parseChain } from "../../../lib/x509/chain.js";
import { readCsr } from "../../../lib/x509/csr.js";
import { inspect, newStaging, rotate, stage } from "../staging.js";
import { benchFor, hurried, NAME } from "./bench.js";

const WWW = "/Common/www";
const ecOnly = [{ name: "www", keys: ["ec"] }];
const syncs = (unit) => unit.requests.filter(({ body }) => body.includes("config-sync"));
const said = async (device, status) =>
  (await inspect(device))
    .filter((each) => each.status === status)
    .map(({ message }) => message)
    .join("\n");

it("defects 7, 16: changes one entry of the profile in that partition, in one call, and saves", async () => {
  const path = "/Shop/www";
  const { unit, ca, open } = await benchFor({
    bindings: [...ecOnly, { name: path, keys: ["rsa", "ec"] }],
    switches: { takesReferences: false },
  });
  const [rsa, ec] = unit.config.entries(path);
  rsa.passphrase = "$M$xx$encrypted";
  ec.ocspStaplingParams = "/Common/ocsp";
  const before = unit.config.snapshot().profile;
  const { staging } = await rotate(await open(path), ca, [NAME]);
  const ours = expect.stringMatching(/^\/Shop\/certwheel-/);
  const certKeyChain = [rsa, { ...ec, key: ours, cert: ours, chain: ours }];
  expect(unit.saved.profile.get(path)).toEqual({ ...before.get(path), certKeyChain });
  expect(unit.saved.profile.get(WWW)).toEqual(before.get(WWW));
  expect(unit.requests.filter(({ method }) => method === "PATCH")).toHaveLength(1);
  expect(JSON.stringify(staging.notes)).not.toContain("$M$");
});

it("defects 5, 6: removes only its own older pairs, and none that another profile has taken up", async () => {
  const { unit, ca, open } = await benchFor({ bindings: [...ecOnly, { name: "api", keys: ["ec"] }] });
  unit.config.add("key", "/Common/certwheel-notes.key", unit.config.get("key", "/Common/default.key"));
  const foreign = unit.config.snapshot().keys;
  const waiting = await stage(await open("www", { name: "other.example.com" }), ca, [NAME]);
  const device = await open("www");
  const borrowed = await rotate(device, ca, [NAME]);
  unit.config.patchProfile("/Common/api", { certKeyChain: unit.config.entries(WWW) });
  const later = [];
  for (let turn = 0; turn < 3; turn++) later.push(await rotate(device, ca, [NAME]));
  const kept = [waiting, borrowed, later[1], later[2]].map(({ staging }) => expect.stringContaining(staging.id));
  expect(unit.saved.keys).toEqual([...foreign, ...kept]);
  expect(unit.saved.csrs).toEqual(kept);
  expect(unit.saved.certs.filter((name) => name.includes(later[0].staging.id))).toEqual([]);
});

it.each([true, false])(
  "leaves the parent of a profile that inherits alone (flag writable: %s)",
  async (inheritFlagWritable) => {
    const bindings = [...ecOnly, { name: "child", keys: [], parent: "www" }];
    const { ca, open, served, unit } = await benchFor({ bindings, switches: { inheritFlagWritable } });
    const old = (await served("www")).fingerprint;
    const device = await open("child");
    expect(await said(device, "warn")).toContain("inherits its certificate from /Common/www");
    expect(await said(await open("www"), "warn")).toContain("change with it: /Common/child");
    const { staging, fingerprint } = await stage(device, ca, [NAME]);
    await device.activate(staging);
    expect([(await served("www")).fingerprint, (await served("child")).fingerprint]).toEqual([old, fingerprint]);
    await device.rollBack(staging);
    expect((await served("child")).fingerprint).toBe(old);
    expect(unit.config.get("profile", "/Common/child").certKeyChain === undefined).toBe(inheritFlagWritable);
    expect(staging.warnings).toHaveLength(inheritFlagWritable ? 0 : 1);
  },
);

it.each([false, true])("retires its own entry when the key type changes (RSA required: %s)", async (requiresRsa) => {
  const { unit, ca, open } = await benchFor({ bindings: ["www"], switches: { requiresRsa } });
  const device = await open("www");
  await rotate(device, ca, [NAME], "rsa2048");
  const before = unit.config.entries(WWW);
  const { staging } = await rotate(device, ca, [NAME], "ec256");
  expect(unit.config.entries(WWW)).toHaveLength(requiresRsa ? 2 : 1);
  expect(staging.warnings).toHaveLength(requiresRsa ? 1 : 0);
  await device.rollBack(staging);
  expect(unit.config.entries(WWW)).toEqual(before);
});

it("goes back without undoing another asset's later change to the same profile", async () => {
  const { unit, ca, open } = await benchFor({ bindings: [{ name: "www", keys: ["rsa", "ec"] }] });
  const device = await open("www");
  const { staging } = await stage(device, ca, [NAME]);
  await device.activate(staging);
  const other = await rotate(await open("www", { name: "rsa.example.com" }), ca, [NAME], "rsa2048");
  await device.rollBack(staging);
  expect(unit.config.entries(WWW).map(({ key }) => key)).toEqual([
    expect.stringContaining(other.staging.id),
    "/Common/www-ec.key",
  ]);
});

it("defect 10: asks for every name, even when none fits a common name", async () => {
  const { open } = await benchFor({ bindings: ecOnly });
  const names = [`${"a".repeat(60)}.example.com`, `*.${"b".repeat(60)}.example.com`];
  for (const binding of ["www", undefined]) {
    expect((await readCsr(await (await open(binding)).createRequest(newStaging(names)))).names).toEqual(names);
  }
});

it("names what is wrong with a binding, changing nothing", async () => {
  const { unit, open } = await benchFor({ bindings: ecOnly });
  unit.config.entries(WWW)[0].passphrase = "$M$xx$encrypted";
  const before = unit.config.snapshot();
  expect(await said(await open("/Shop/www"), "fail")).toContain("no client-ssl profile /Shop/www");
  expect(await said(await open("www"), "fail")).toContain("could not go back");
  for (const binding of ["Shop/www", "/Common/../x", "a b", "x';id", "a?b", "~Common~www"]) {
    await expect(open(binding)).rejects.toThrow(/is not the name of a client-ssl profile/);
  }
  expect(unit.config.snapshot()).toEqual(before);
});

it("gets through when the answer to each change is lost once", async () => {
  const { unit, ca, open, served } = await benchFor({ bindings: ecOnly });
  const seen = new Set();
  unit.faults.dropAnswer = ({ method, path, body }) => method !== "GET" && seen.size < seen.add(path + body).size;
  const { fingerprint } = await rotate(await open("www"), ca, [NAME]);
  expect((await served("www")).fingerprint).toBe(fingerprint);
});

describe("in a group", () => {
  it("gives the peer the switch only once it is confirmed, and others do not take it for a stranger's", async () => {
    const { unit, ca, open } = await benchFor({ bindings: [...ecOnly, { name: "api", keys: ["ec"] }], ha: {} });
    const device = await open("www");
    const { staging } = await stage(device, ca, [NAME]);
    await device.activate(staging);
    expect(unit.ha.status).toBe("Changes Pending");
    expect(unit.peer.profile.get(WWW).certKeyChain[0].key).toBe("/Common/www-ec.key");
    expect(await said(await open("api"), "busy")).toBe("");
    await (await open("www")).confirm(staging);
    expect(unit.peer).toEqual(unit.config.snapshot());

    unit.config.patchProfile("/Common/api", { ciphers: "DEFAULT" });
    expect(await said(await open("api"), "busy")).toContain("Changes Pending");
    await device.rollBack(staging);
    expect(unit.saved.profile.get(WWW).certKeyChain[0].key).toBe("/Common/www-ec.key");
    expect(staging.warnings).toEqual([expect.stringContaining("was not synced")]);
    expect(unit.peer.profile.get("/Common/api").ciphers).not.toBe("DEFAULT");
  });

  it("defers on a standby unit and on a group that is not in sync, changing nothing", async () => {
    const { unit, open } = await benchFor({ bindings: ecOnly, ha: {} });
    const before = unit.config.snapshot();
    const device = await open("www");
    unit.shell.write("/var/tmp/old", `open ${Math.floor(Date.now() / 1000) - 1000} x\n`);
    await unit.shell.run("mkdir /config/certwheel; cp /var/tmp/old /config/certwheel/sync");
    for (const [state, status] of [
      ["STANDBY", "In Sync"],
      ["ACTIVE", "Changes Pending"],
      ["ACTIVE", "Disconnected"],
    ]) {
      Object.assign(unit.ha, { state, status });
      expect(await said(device, "busy")).toContain(state === "ACTIVE" ? status : state);
      await expect(device.createRequest(newStaging([NAME]))).rejects.toThrow(Deferral);
    }
    expect(unit.config.snapshot()).toEqual(before);
    expect(syncs(unit)).toEqual([]);
  });

  it("does not sync over changes that were made while the certificate was being issued", async () => {
    const { unit, ca, open } = await benchFor({ bindings: ecOnly, ha: {} });
    const [device, staging] = [await open("www"), newStaging([NAME])];
    const chain = parseChain(await ca.sign(await device.createRequest(staging)));
    unit.config.patchProfile(WWW, { ciphers: "DEFAULT" });
    await expect(device.install(staging, chain)).rejects.toThrow(Deferral);
    expect(unit.ha.status).toBe("Changes Pending");
  });

  it("fails when the sync does", async () => {
    const { unit, ca, open } = await benchFor({ bindings: ecOnly, ha: {} });
    const device = await open("www", { services: hurried() });
    const { staging } = await stage(device, ca, [NAME]);
    await device.activate(staging);
    unit.faults.failedSync = true;
    await expect(device.confirm(staging)).rejects.toThrow(/still "Sync Failure"/);
  });

  it("leaves the sync to a group that does it by itself, and names the cluster alike from both units", async () => {
    const { unit, ca, open } = await benchFor({ bindings: ecOnly, ha: { autoSync: true } });
    const { staging } = await rotate(await open("www"), ca, [NAME]);
    expect(syncs(unit)).toEqual([]);
    const cluster = await (await open()).cluster(staging.signal);
    unit.name = "bigip2.example.com";
    expect(cluster).toContain("failover");
    expect(await (await open()).cluster(staging.signal)).toBe(cluster);
    unit.name = unit.ha.members[1] = "alone.example.com";
    unit.ha.members.shift();
    expect(await (await open()).cluster(staging.signal)).toBeUndefined();
  });
});
