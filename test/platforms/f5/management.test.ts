import { readdirSync, readFileSync, statSync } from "node:fs";
import { expect, it } from "vitest";
import { parseChain } from "../../../lib/x509/chain.js";
import { OTHER_SWITCHES } from "../../lab/f5/f5.js";
import { inspect, newStaging, rotate, stage } from "../staging.js";
import { benchFor, hurried, NAME } from "./bench.js";

const KEYS = "/config/httpd/conf/ssl.key";
const onlyWith = (chain, fate) => (pem) => (parseChain(pem).fingerprint === chain.fingerprint ? fate : undefined);
const stateOf = (unit, { id }) => readFileSync(unit.shell.onBox(`/config/certwheel/${id}/state`), "utf8").trim();

it("defects 5, 11, 13, 16: serves the chain from new files, saves, and keeps only the previous pair", async () => {
  const { unit, ca, open, served } = await benchFor({ switches: OTHER_SWITCHES });
  const original = readFileSync(unit.shell.onBox(`${KEYS}/server.key`), "utf8");
  const device = await open();
  const waiting = newStaging([NAME]);
  await device.createRequest(waiting);
  const ids = [];
  for (let turn = 0; turn < 3; turn++) ids.push((await rotate(device, ca, [NAME])).staging.id);
  expect((await served()).authorized).toBe(true);
  const kept = [waiting.id, ids[1], ids[2]].map((id) => `certwheel-${id}.key`);
  expect(readdirSync(unit.shell.onBox(KEYS)).sort()).toEqual([...kept, "server.key"]);
  expect(readFileSync(unit.shell.onBox(`${KEYS}/server.key`), "utf8")).toBe(original);
  expect(statSync(unit.shell.onBox(`${KEYS}/${kept[2]}`)).mode & 0o777).toBe(0o600);
  expect(unit.saved.httpd.sslCertkeyfile).toBe(`${KEYS}/${kept[2]}`);
  expect(readdirSync(unit.shell.onBox("/var/config/rest/downloads"))).toEqual([]);
});

it("defect 12: is back on the old pair at once when httpd refuses to start", async () => {
  const { unit, ca, open, served } = await benchFor();
  const old = (await served()).fingerprint;
  const device = await open();
  const { staging, chain } = await stage(device, ca, [NAME]);
  unit.faults.httpd = onlyWith(chain, "fails");
  await expect(device.activate(staging)).rejects.toThrow(/did not come up.*FAILED/);
  expect((await served()).fingerprint).toBe(old);
});

it.each([{}, { ha: {} }])("defect 13: waits for the unit's own timer when REST is dead (%j)", async (options) => {
  const { unit, ca, open, served } = await benchFor(options);
  const old = (await served()).fingerprint;
  const { staging, chain } = await stage(await open(), ca, [NAME]);
  unit.faults.httpd = onlyWith(chain, "dies");
  await expect((await open(undefined, { services: hurried() })).activate(staging)).rejects.toThrow(/is not back/);
  await expect(served()).rejects.toThrow();

  const goingBack = (await open()).rollBack(staging);
  await expect.poll(() => unit.sleepers).toHaveLength(1);
  unit.elapse();
  await goingBack;
  expect((await served()).fingerprint).toBe(old);
});

it("does not claim to have gone back while httpd stays dead", async () => {
  const { unit, ca, open } = await benchFor();
  const { staging } = await stage(await open(), ca, [NAME]);
  await (await open()).activate(staging);
  unit.httpd.kill();
  const failure = await (await open(undefined, { services: hurried() })).rollBack(staging).catch((error) => error);
  expect(failure).toMatchObject({
    message: expect.stringContaining("is not back after 480 s"),
    fix: expect.stringContaining("SSH"),
  });
});

it("undoes a switch that nobody confirms, and never one that was confirmed", async () => {
  const { unit, ca, open, served } = await benchFor();
  const old = (await served()).fingerprint;
  const device = await open();
  const { staging, fingerprint } = await stage(device, ca, [NAME]);
  await device.activate(staging);
  expect(unit.saved.httpd.sslCertfile).toMatch(/server\.crt$/);
  unit.elapse();
  await expect.poll(() => stateOf(unit, staging), { timeout: 10_000 }).toBe("undone");
  expect((await served()).fingerprint).toBe(old);
  await expect(device.confirm(staging)).rejects.toThrow(/revert_after_seconds/);

  await device.activate(staging);
  await device.activate(staging);
  await device.confirm(staging);
  expect(unit.sleepers).toHaveLength(2);
  unit.elapse();
  // Queues for the lock that the woken timers take.
  await unit.shell.run("sleep 5; exec 9>/config/certwheel/lock; flock 9");
  expect(stateOf(unit, staging)).toBe("confirmed");
  expect((await served()).fingerprint).toBe(fingerprint);
});

it("gives a group nothing to sync, even on a standby unit", async () => {
  const { unit, ca, open, served } = await benchFor({
    ha: { state: "STANDBY" },
    switches: { httpdSettingSyncs: true },
  });
  const device = await open();
  expect(await inspect(device)).toContainEqual(
    expect.objectContaining({ status: "ok", message: expect.stringContaining("STANDBY") }),
  );
  await rotate(device, ca, [NAME]);
  expect((await served()).authorized).toBe(true);
  expect(unit.ha.status).toBe("In Sync");
  expect(statSync(unit.shell.onBox(`${KEYS}/server.key`)).mode & 0o777).toBe(0o600);
});

it("defect 14: reports a command that fails, or that says nothing", async () => {
  const { unit, ca, open, served } = await benchFor();
  const old = (await served()).fingerprint;
  const device = await open();
  const { staging } = await stage(device, ca, [NAME]);
  unit.faults.tmsh = /^modify sys httpd/;
  await expect(device.activate(staging)).rejects.toThrow(/exit status 1.*No space left/);
  unit.faults.tmsh = undefined;
  await device.rollBack(staging);
  expect((await served()).fingerprint).toBe(old);
  unit.faults.silentShell = true;
  await expect(device.activate(staging)).rejects.toThrow(/no exit status/);
});

it("warns where BIG-IP DNS may rely on the certificate", async () => {
  const { unit, open } = await benchFor();
  unit.modules.push("gtm");
  expect(await inspect(await open())).toContainEqual(expect.objectContaining({ check: "BIG-IP DNS", status: "warn" }));
});
