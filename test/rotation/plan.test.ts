import { mkdtempSync } from "node:fs";
import { join } from "node:path";
import { afterEach, beforeEach, expect, test } from "vitest";
import { parseConfig } from "../../lib/config/config.js";
import { Engine } from "../../lib/engine/engine.js";
import { wire } from "../../lib/engine/wiring.js";
import { DAY, systemClock } from "../../lib/runtime/clock.js";
import { scratchFolder } from "../lab/cli.js";

const dir = scratchFolder();
const NOW = Date.parse("2027-01-01T00:00:00Z");
const WEB = "web.example.com";
const inDays = (days) => new Date(NOW + days * DAY).toISOString();
let wiring;
let engine;

beforeEach(async () => {
  const config = {
    certificate_authorities: { ca: { directory: "https://127.0.0.1:1/dir" } },
    profiles: { linux: {} },
  };
  const clock = { now: () => NOW, sleep: (ms, signal) => systemClock.sleep(ms < 5000 ? 0 : ms, signal) };
  wiring = await wire(parseConfig(config, { directory: mkdtempSync(join(dir, "site-")) }), { clock });
  engine = new Engine(wiring);
  await engine.saveAsset({ system_name: WEB, host_platform: "linux" });
});
afterEach(() => engine.close());

const verdict = async () => (await engine.plan()).map(({ status, reason }) => `${status}: ${reason}`)[0];
const record = (lifetime, left) =>
  wiring.inventory.record(WEB, {
    ...{ fingerprint: "f", serial: "1", issuer: "i", staging: "s", certificate_authority: "ca" },
    ...{ names: [WEB], key_type: "rsa2048", not_before: inDays(left - lifetime), not_after: inDays(left) },
  });

test("an asset with no known expiry is due", async () => {
  expect(await verdict()).toBe("due: no known expiry");
});

test.each([
  [31, "not_due: not due until 2027-01-02"],
  [30, "due: expires within 30 days"],
  [-1, "due: expired"],
])("an imported expiry %i days away gives %s", async (days, expected) => {
  await engine.saveAsset({ system_name: WEB, certificate_expiration: inDays(days) });
  expect(await verdict()).toBe(expected);
});

test.each([
  [90, 35, "not_due"],
  [90, 30, "due"],
  [45, 18, "not_due"],
  [45, 15, "due"],
  [200, 60, "due"],
  [6, 6, "not_due"],
  [6, 4, "not_due"],
  [6, 3, "due"],
])("a certificate of %i days with %i left is %s", async (lifetime, left, status) => {
  await record(lifetime, left);
  expect((await engine.plan())[0]).toMatchObject({ status, days_left: left });
});

test("changed names or a changed key type make it due, but a name listed twice does not", async () => {
  await record(90, 80);
  await engine.saveAsset({ system_name: WEB, subject_alternative_name: ["WEB.example.com."] });
  expect(await verdict()).toMatch(/^not_due/);
  await engine.saveAsset({ system_name: WEB, key_type: "ec256" });
  expect(await verdict()).toBe("due: its key type changed from rsa2048 to ec256");
  await engine.saveAsset({ system_name: WEB, subject_alternative_name: ["www.example.com"] });
  expect(await verdict()).toBe("due: its names changed");
});

test.each([
  [{ subject_alternative_name: ["www.example.com"] }, "due: its names changed"],
  [{ key_type: "ec256" }, "due: its key type changed"],
])("with only an imported expiry, %j makes it due until it is undone", async (change, expected) => {
  const row = { system_name: WEB, certificate_expiration: inDays(80), subject_alternative_name: [], key_type: null };
  await engine.saveAsset(row);
  await engine.saveAsset({ ...row, ...change });
  expect(await verdict()).toBe(expected);

  const listed = Buffer.from(JSON.stringify(await engine.listAssets()));
  expect(await engine.importAssets(listed)).toEqual({ added: 0, updated: 0, unchanged: 1, warnings: [] });
  expect(await verdict()).toBe(expected);

  await engine.saveAsset(row);
  expect(await verdict()).toMatch(/^not_due/);
});

test("a change since an imported expiry is settled by a new expiry, or by a rotation", async () => {
  await engine.saveAsset({ system_name: WEB, certificate_expiration: inDays(80) });
  await engine.saveAsset({ system_name: WEB, key_type: "ec256" });
  await engine.saveAsset({ system_name: WEB, certificate_expiration: inDays(89) });
  expect(await verdict()).toMatch(/^not_due/);
  await engine.saveAsset({ system_name: WEB, key_type: "rsa2048" });
  expect(await verdict()).toBe("due: its key type changed");
  await record(90, 80);
  expect(await verdict()).toMatch(/^not_due/);
});

test.each(["None", "", "2020-01-01"])("importing the expiry %j does not erase a recorded one", async (expiry) => {
  await record(90, 80);
  await engine.importAssets(Buffer.from(`system_name,host_platform,certificate_expiration\n${WEB},linux,${expiry}\n`));
  expect(await engine.listAssets()).toMatchObject([{ certificate_expiration: inDays(80).slice(0, 19) }]);
});

test.each([
  [{ host_platform: "ios" }, "ios"],
  [{ profile: "linx" }, 'no profile "linx" (did you mean "linux"?)'],
  [{ profile: "constructor" }, 'no profile "constructor"'],
  [{ certificate_authority: "digicert" }, 'no CA "digicert"'],
])("an asset with %j is reported even when it is not due", async (fields, message) => {
  await record(90, 80);
  await engine.saveAsset({ system_name: WEB, ...fields });
  expect((await engine.run()).results).toMatchObject([
    { status: "failed", error: { stage: "route", message: expect.stringContaining(message) }, days_left: 80 },
  ]);
});

test("a malformed item is reported, hides no other, and can be removed", async () => {
  await wiring.store.put("assets", "Bad Item", { system_name: "Bad Item" }, undefined);
  expect((await engine.plan()).map(({ status }) => status)).toEqual(["blocked", "due"]);
  await engine.removeAssets(["Bad Item"]);
  expect(await engine.plan()).toHaveLength(1);
});

test("malformed progress blocks only its own asset, and goes when that is removed", async () => {
  await engine.saveAsset({ system_name: "www.example.com", host_platform: "linux" });
  await wiring.store.put("progress", WEB, { phase: "unheard of" }, undefined);
  expect((await engine.plan()).map(({ status }) => status)).toEqual(["blocked", "due"]);
  await engine.removeAssets([WEB], { force: true });
  await engine.saveAsset({ system_name: WEB, host_platform: "linux" });
  expect(await verdict()).toBe("due: no known expiry");
});
