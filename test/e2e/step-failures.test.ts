import { execSync } from "node:child_process";
import { createPrivateKey, X509Certificate } from "node:crypto";
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, afterEach, beforeAll, beforeEach, expect, onTestFinished, test, vi } from "vitest";
import { hex, scratchFolder } from "../lab/cli.js";
import { engineWithFaults } from "../lab/faulty-engine.js";
import { startLab } from "../lab/lab.js";

const WEB = "web.example.com";
const dir = scratchFolder();
let lab;
let engine;
let faults;
let before;
let issued;

const fingerprint = async () => hex((await lab.served(WEB)).fingerprint);
const rotate = async (options?) => (await engine.rotate([WEB], options)).results[0];

beforeAll(async () => {
  // Every order must need DNS, or a fault there would never be reached.
  const pebble = { env: { PEBBLE_AUTHZREUSE: "0" } };
  lab = await startLab({ dir, pebble, hosts: [{ name: WEB, key_type: "ec256" }] });
  lab.config.profiles.web.verify_timeout_seconds = 5;
  await lab.bind.delegate(["extra.example.com"]);
});
afterAll(() => lab?.stop());

beforeEach(async () => {
  faults = {};
  engine = await engineWithFaults(lab.config, mkdtempSync(join(dir, "site-")), async (name, call) => {
    if (faults[name] === "before") throw new Error(`${name} broke`);
    const result = await call();
    if (faults[name] === "after") throw new Error(`${name} broke`);
    return result;
  });
  await engine.saveAsset(lab.assets[0]);
  [before, issued] = [await fingerprint(), lab.pebble.issued()];
});

afterEach(async () => {
  await engine.close();
  const { certPath, keyPath } = lab.nginx.site(WEB);
  expect(new X509Certificate(readFileSync(certPath)).checkPrivateKey(createPrivateKey(readFileSync(keyPath)))).toBe(
    true,
  );
  expect(await lab.bind.allTxt()).toEqual([]);
});

const STEPS = [
  ["device.inspect", "preflight"],
  ["device.createRequest", "request"],
  ["ca.order", "issue"],
  ["order.challenges", "issue"],
  ["dns.publish", "issue"],
  ["order.finalize", "issue"],
  ["device.install", "install"],
  ["device.activate", "activate"],
];

test.each(STEPS.flatMap((step) => ["before", "after"].map((when) => [when, ...step])))(
  "a failure %s %s leaves the old certificate, and costs no second one",
  async (when, step, stage) => {
    faults[step] = when;
    const failed = await rotate();
    expect(failed).toMatchObject({ status: "failed", error: { stage, message: `${step} broke` } });
    expect(failed.rollback?.status).toBe(stage === "activate" ? "verified" : undefined);
    expect(await fingerprint()).toBe(before);
    expect(await lab.bind.allTxt()).toEqual([]);

    faults = {};
    expect((await engine.run()).results).toMatchObject([{ status: "rotated", fingerprint: await fingerprint() }]);
    expect(lab.pebble.issued()).toBe(issued + 1);
  },
);

test.each(["before", "after"])(
  "a failure %s recording claims no success, and the next run records it",
  async (when) => {
    faults["inventory.record"] = when;
    expect(await rotate()).toMatchObject({ status: "failed", error: { stage: "record" } });
    faults = {};
    expect((await engine.run()).results).toMatchObject([{ status: "rotated", fingerprint: await fingerprint() }]);
    expect(lab.pebble.issued()).toBe(issued + 1);
    expect(await engine.plan()).toMatchObject([{ status: "not_due" }]);
  },
);

test("a certificate that was recorded but is no longer served is not reported as a success", async () => {
  const { certPath, keyPath, reload } = lab.nginx.site(WEB);
  const oldPair = [certPath, keyPath].map((path) => [path, readFileSync(path)]);
  faults["inventory.record"] = "after";
  await rotate();
  for (const [path, content] of oldPair) {
    rmSync(path);
    writeFileSync(path, content);
  }
  execSync(reload, { stdio: "ignore" });
  await expect.poll(fingerprint).toBe(before);

  faults = {};
  const outcome = await rotate();
  expect(outcome).toMatchObject({ status: "rotated", fingerprint: await fingerprint() });
  expect(outcome.warnings).toEqual([expect.stringContaining("no longer served")]);
});

test("a listener that throws does not stop a rollback", async () => {
  const warned = vi.spyOn(process, "emitWarning").mockImplementation(() => {});
  onTestFinished(() => warned.mockRestore());
  faults["device.activate"] = "after";
  const onEvent = ({ stage }) => {
    if (stage === "rollback") throw new Error("the listener broke");
  };
  expect(await rotate({ onEvent })).toMatchObject({ rollback: { status: "verified" } });
  expect(await fingerprint()).toBe(before);
  expect(warned).toHaveBeenCalledWith(expect.stringContaining("the listener broke"));
});

test("a failed clean-up is a warning on a success", async () => {
  faults["device.cleanUp"] = "before";
  expect(await rotate()).toMatchObject({ status: "rotated", warnings: ["Cleaning up failed: device.cleanUp broke"] });
});

test("TXT values that could not be removed are named, and go in the next run", async () => {
  faults["dns.withdraw"] = "before";
  expect(await rotate()).toMatchObject({
    status: "rotated",
    warnings: [expect.stringContaining("could not be removed")],
  });
  expect(await lab.bind.allTxt()).toHaveLength(1);
  faults = {};
  expect((await engine.run()).results).toMatchObject([{ status: "skipped" }]);
});

test("a rollback that fails is reported as such until one works", async () => {
  faults = { "device.activate": "after", "device.rollBack": "before" };
  expect(await rotate()).toMatchObject({ error: { stage: "activate" }, rollback: { status: "failed" } });
  await expect(engine.removeAssets([WEB])).rejects.toThrow("in the middle of a switch");
  expect(await rotate()).toMatchObject({ error: { stage: "rollback" }, rollback: { status: "failed" } });
  faults = {};
  expect(await rotate()).toMatchObject({ status: "rotated", fingerprint: await fingerprint() });
  expect(lab.pebble.issued()).toBe(issued + 1);
});

test("a waiting chain is given up when the names change", async () => {
  faults["device.activate"] = "before";
  await rotate();
  faults = {};
  await engine.saveAsset({ system_name: WEB, subject_alternative_name: ["extra.example.com"] });
  expect((await rotate()).status).toBe("rotated");
  expect((await lab.served(WEB)).names.sort()).toEqual(["extra.example.com", WEB]);
});

test("a new key is made when the staged one has been deleted", async () => {
  const host = join(dir, "hosts", WEB);
  const present = new Set(readdirSync(host, { recursive: true }));
  faults["device.install"] = "before";
  await rotate();
  const staged = readdirSync(host, { recursive: true }).filter((file) => !present.has(file));
  for (const file of staged) rmSync(join(host, file), { recursive: true, force: true });
  faults = {};
  expect(await rotate()).toMatchObject({ status: "rotated", warnings: [expect.stringContaining("staged key")] });
  expect(lab.pebble.issued()).toBe(issued + 2);
});
