import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, beforeEach, expect, onTestFinished, test } from "vitest";
import { parseConfig } from "../../lib/config/config.js";
import { Engine } from "../../lib/engine/engine.js";
import { wire } from "../../lib/engine/wiring.js";
import { DAY, HOUR, systemClock } from "../../lib/runtime/clock.js";
import { uninterrupted } from "../../lib/runtime/waiting.js";
import { parseChain } from "../../lib/x509/chain.js";
import { problem, startCaProxy } from "../lab/ca-proxy.js";
import { statusAt } from "../lab/certificate-status.js";
import { hex, scratchFolder, siteOn } from "../lab/cli.js";
import { startLab } from "../lab/lab.js";
import { startPebble } from "../lab/pebble.js";

const A = "a.example.com";
const dir = scratchFolder();
let lab, second, proxy, directory, ahead;

beforeAll(async () => {
  lab = await startLab({ dir, hosts: [{ name: A, key_type: "ec256" }] });
  second = await startPebble({ dir, dns: lab.bind });
  proxy = await startCaProxy(lab.pebble);
});
afterAll(() => Promise.all([lab?.stop(), second?.stop(), proxy?.stop()]));
beforeEach(() => {
  directory = mkdtempSync(join(dir, "site-"));
  ahead = 0;
  proxy.fault = () => undefined;
});

/** An engine on the test's store, whose clock is `ahead`. */
async function open(profile = {}) {
  const { lets_encrypt } = lab.config.certificate_authorities;
  const backup = { directory: second.directory, directory_roots: second.directoryRootsPath, roots: second.rootsPath };
  const certificate_authorities = {
    first: { ...lets_encrypt, directory: proxy.directory, fallback: ["backup"] },
    backup: { ...lets_encrypt, ...backup },
  };
  const profiles = { web: { ...lab.config.profiles.web, ...profile } };
  const wiring = await wire(parseConfig({ ...lab.config, certificate_authorities, profiles }, { directory }));
  const context = { ...(await wiring.context()), clock: { ...systemClock, now: () => Date.now() + ahead } };
  const engine = new Engine({ ...wiring, context: async () => context });
  onTestFinished(() => engine.close());
  return { engine, context };
}

async function rotated() {
  const opened = await open();
  const { certificate_expiration: _, ...fields } = lab.assets[0];
  await opened.engine.saveAsset({ ...fields, certificate_authority: "first" });
  expect((await opened.engine.run()).results).toMatchObject([{ status: "rotated" }]);
  return { ...opened, old: (await lab.served(A)).certificate };
}

const statusOf = async (certificate) => (await statusAt(lab.pebble, certificate)).Status;
const stillServes = async (certificate) => (await lab.served(A)).fingerprint === certificate.fingerprint256;
const refuse = (path, type) => (request) => request.path.includes(path) && problem(403, type, "Not today");

/** Runs the CLI on a terminal, and types the answer once it asks. */
async function answering(site, answer) {
  const command = '"$NODE" "$CERTWHEEL_UNDER_TEST" revoke a.example.com --reason KEY_compromise';
  const env = { ...process.env, NODE: process.execPath, CERTWHEEL_CONFIG: site.path };
  const child = spawn("script", ["-qec", command, "/dev/null"], { env });
  child.stdout.on("data", (text) => text.includes("[y/N]") && child.stdin.write(`${answer}\n`));
  return (await once(child, "exit"))[0];
}

test("the command asks first, revokes with the reason, and leaves the replacement to the next run", async () => {
  const site = await siteOn(lab, [A]);
  const refused = (text) => ({ code: 2, stderr: expect.stringMatching(text) });
  expect(await site.run("revoke", A, "--yes")).toMatchObject(refused("no certificate that certwheel issued"));
  await site.run("run");
  const old = (await lab.served(A)).certificate;
  expect(await site.run("revoke", A)).toMatchObject(refused(/will serve a revoked certificate.*--yes/s));
  expect(await site.run("revoke", A, "--yes", "--reason", "7")).toMatchObject(refused("not a reason"));
  expect(await answering(site, "n")).toBe(2);
  expect(await statusOf(old)).toBe("Valid");

  expect(await answering(site, "y")).toBe(0);
  expect(await statusAt(lab.pebble, old)).toMatchObject({ Status: "Revoked", Reason: 1 });
  expect(await site.run("check", "--prometheus")).toMatchObject({
    code: 1,
    stdout: expect.stringContaining(`certwheel_drift{system_name="${A}",kind="revoked"} 1\n`),
  });
  expect((await site.run("run", "--json")).json().results).toMatchObject([{ status: "rotated" }]);
  expect((await lab.served(A)).certificate.publicKey.equals(old.publicKey)).toBe(false);
  expect((await site.run("history", A)).stdout).toMatch(/revoked at .* \(keyCompromise\)/);
  expect(await site.run("check")).toMatchObject({ code: 0, stdout: expect.stringContaining("1 ok, 0 drifted") });
});

test("--replace waits for a pause to end, unless --force is given; --remote needs a deployment", async () => {
  const site = await siteOn(lab, [A]);
  await site.run("run");
  const old = (await lab.served(A)).certificate;
  const revoke = (...flags) => site.run("revoke", A, "--yes", ...flags);
  const refusals = [
    [["--force"], "--force needs --replace or --remote"],
    [["--force", "--replace", "--at", "1h"], "cannot be used with"],
    [["--remote", "--at", "1h"], "cannot be used with"],
    [["--remote", "--cancel"], "cannot be used with"],
    [["--remote", "--force"], "no deployment on AWS"],
  ];
  expect(await Promise.all(refusals.map(([flags]) => revoke(...flags)))).toMatchObject(
    refusals.map(([, text]) => ({ code: 2, stderr: expect.stringContaining(text) })),
  );
  expect((await revoke("--cancel")).stderr).toContain("no revocation to cancel");

  await site.run("pause", A, "--reason", "freeze");
  expect(await revoke("--replace")).toMatchObject({ code: 1, stdout: expect.stringContaining("--force overrides") });
  expect([await statusOf(old), await stillServes(old)]).toEqual(["Valid", true]);
  expect(await revoke("--replace", "--force")).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("was revoked"),
  });
  expect([await statusOf(old), await stillServes(old)]).toEqual(["Revoked", false]);
});

test("--at with --replace changes nothing before its time, and then revokes only what has been replaced", async () => {
  const site = await siteOn(lab, [A], (config) => (config.store.path = join(directory, "state/certwheel.db")));
  const { engine, old } = await rotated();
  const scheduled = await site.run("revoke", A, "--at", "1h", "--replace", "--yes");
  expect(scheduled).toMatchObject({ code: 0, stdout: expect.stringContaining("to be replaced and then revoked") });
  expect((await engine.run()).results).toMatchObject([{ status: "skipped" }]);

  ahead = 2 * HOUR;
  const broken = await open({ check: "false" });
  const risks = [expect.stringContaining("is not revoked yet")];
  expect((await broken.engine.run()).results).toMatchObject([{ status: "failed", risks }]);
  expect([await statusOf(old), await stillServes(old)]).toEqual(["Valid", true]);
  expect((await engine.run()).results).toMatchObject([{ status: "rotated", revoked: [hex(old.fingerprint256)] }]);
  expect([await statusOf(old), await stillServes(old)]).toEqual(["Revoked", false]);
});

test("a rotation elsewhere that cannot be started says that the request stands", async () => {
  const { engine } = await rotated();
  const rotate = () => Promise.reject(new Error("no state machine"));
  await expect(engine.revoke(A, { rotate })).rejects.toMatchObject({
    message: "no state machine",
    fix: expect.stringContaining(`revoke ${A} --cancel`),
  });
  expect(await engine.plan()).toMatchObject([{ status: "due", revocations: [{ status: "pending" }] }]);
});

test("check --prometheus --out replaces the file whether or not there is drift, and prints as usual", async () => {
  const site = await siteOn(lab, [A]);
  const folder = mkdtempSync(join(dir, "metrics-"));
  const out = join(folder, "certwheel.prom");
  writeFileSync(out, "stale\n");
  await site.run("run");
  const check = (...flags) => site.run("check", "--prometheus", "--out", ...flags);
  expect(await check(out)).toMatchObject({ code: 0, stdout: expect.stringContaining("1 ok, 0 drifted") });
  const expiry = (await lab.served(A)).expiry.getTime() / 1000;
  expect(readFileSync(out, "utf8")).toMatch(/^# HELP/);
  expect(readFileSync(out, "utf8")).toContain(`_expiry_timestamp_seconds{system_name="${A}"} ${expiry}\n`);

  await site.run("assets", "add", A, "--san", "b.example.com");
  const [drifted, nowhere, unasked] = await Promise.all([
    check(out, "--json"),
    check(join(folder, "absent", "x.prom")),
    site.run("check", "--out", out),
  ]);
  expect([drifted.code, drifted.json().results[0].status]).toEqual([1, "drift"]);
  expect(readFileSync(out, "utf8")).toContain(`certwheel_asset_ok{system_name="${A}"} 0\n`);
  expect(readdirSync(folder)).toEqual(["certwheel.prom"]);
  expect(nowhere).toMatchObject({ code: 2, stderr: expect.stringContaining("x.prom cannot be written") });
  expect(unasked).toMatchObject({ code: 2, stderr: expect.stringContaining("--out needs --prometheus") });
});

test("revokes at the fallback that signed", async () => {
  proxy.fault = refuse("/order-plz", "rejectedIdentifier");
  const { engine, old } = await rotated();
  expect(await engine.revoke(A, { reason: 5 })).toMatchObject({ status: "revoked", certificate_authority: "backup" });
  expect(await statusAt(second, old)).toMatchObject({ Status: "Revoked", Reason: 5 });
});

test("with replace, revokes nothing until a new certificate is served", async () => {
  const { engine, old } = await rotated();
  const broken = await open({ check: "false" });
  expect(await broken.engine.revoke(A, { replace: true })).toMatchObject({ rotation: { status: "failed" } });
  expect([await statusOf(old), await stillServes(old)]).toEqual(["Valid", true]);
  expect((await engine.run()).results).toMatchObject([{ status: "rotated", revoked: [hex(old.fingerprint256)] }]);
  expect([await statusOf(old), await stillServes(old)]).toEqual(["Revoked", false]);
});

test("a scheduled revocation shows, can be cancelled, and is carried out with its replacement", async () => {
  const { engine, old } = await rotated();
  const at = new Date(Date.now() + HOUR);
  await expect(engine.revoke(A, { at: new Date(0) })).rejects.toThrow("passed already");
  await expect(engine.revoke(A, { at: new Date(Date.now() + 100 * DAY) })).rejects.toThrow("expires before then");
  await engine.revoke(A, { at });
  const shown = { status: "scheduled", at: at.toISOString() };
  expect(await engine.plan()).toMatchObject([{ status: "not_due", revocations: [shown] }]);
  expect(await engine.history(A)).toMatchObject([{ revocation: shown }]);
  expect((await engine.run()).results).toMatchObject([{ status: "skipped" }]);

  await engine.cancelRevocation(A);
  ahead = 2 * HOUR;
  await engine.run();
  expect(await statusOf(old)).toBe("Valid");
  await expect(engine.cancelRevocation(A)).rejects.toThrow("no revocation to cancel");

  ahead = 0;
  await engine.revoke(A, { at });
  ahead = 2 * HOUR;
  expect((await engine.run()).results).toMatchObject([{ status: "rotated" }]);
  expect([await statusOf(old), await stillServes(old)]).toEqual(["Revoked", false]);
});

test("a scheduled revocation spares the certificate's successor, and a pause does not hold it", async () => {
  const { engine, old } = await rotated();
  await engine.revoke(A, { at: new Date(Date.now() + HOUR) });
  await engine.rotate([A]);
  await engine.pause([A], { reason: "freeze" });
  ahead = 2 * HOUR;
  await engine.run();
  expect([await statusOf(old), await statusOf((await lab.served(A)).certificate)]).toEqual(["Revoked", "Valid"]);
});

test("a revocation that fails is a failure of each run until it is done", async () => {
  const { engine, old } = await rotated();
  proxy.fault = refuse("/revoke-cert", "unauthorized");
  const error = { stage: "revoke", message: expect.stringContaining("Not today") };
  expect(await engine.revoke(A)).toMatchObject({ status: "pending", error });
  expect((await engine.run()).results).toMatchObject([{ status: "failed", error }]);
  expect([await statusOf(old), await stillServes(old)]).toEqual(["Valid", false]);
  proxy.fault = () => undefined;
  expect((await engine.run()).results).toMatchObject([{ status: "skipped", revoked: [hex(old.fingerprint256)] }]);
  expect(await statusOf(old)).toBe("Revoked");
});

test("a chain that was issued but not installed is not installed once it is revoked", async () => {
  const broken = await open({ reload: "true", verify_timeout_seconds: 1 });
  const { certificate_expiration: _, ...fields } = lab.assets[0];
  await broken.engine.saveAsset({ ...fields, certificate_authority: "first" });
  await broken.engine.run();
  const { leaf } = parseChain((await broken.context.records.progress.get(A)).chain);
  const { engine } = await open();
  expect(await engine.revoke(A)).toMatchObject({ status: "revoked" });
  expect((await engine.run()).results).toMatchObject([{ status: "rotated" }]);
  expect([await statusOf(leaf), await stillServes(leaf)]).toEqual(["Revoked", false]);
});

test("check finds by the CA's window what was revoked elsewhere, and revoking it again succeeds", async () => {
  const { engine, context, old } = await rotated();
  expect((await engine.check()).results).toMatchObject([{ status: "ok" }]);
  await (await context.authority("first")).revoke(parseChain(old.toString()), 0, uninterrupted());
  expect((await engine.check()).results).toMatchObject([{ status: "drift", drift: [{ kind: "revoked" }] }]);
  expect(await engine.plan()).toMatchObject([{ status: "due" }]);
  expect(await engine.revoke(A)).toMatchObject({ status: "revoked" });
});
