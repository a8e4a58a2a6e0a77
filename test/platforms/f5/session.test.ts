import { afterAll, afterEach, beforeAll, expect, it } from "vitest";
import { UntrustedDevice } from "../../../lib/platforms/appliance/trust.js";
import { LoginGuard, PasswordRejected } from "../../../lib/rotation/login-guard.js";
import { Deferral } from "../../../lib/runtime/errors.js";
import { inspect, newStaging, rotate } from "../staging.js";
import { hurried, NAME, startBench } from "./bench.js";

let bench;
let unit;
beforeAll(async () => {
  bench = await startBench({ bindings: [{ name: "www", keys: ["ec"] }] });
  unit = bench.unit;
});
afterEach(async () => {
  for (const fault of Object.keys(unit.faults)) delete unit.faults[fault];
  await bench.closeDevices();
  unit.requests.length = 0;
  unit.tokens.clear();
});
afterAll(() => bench.stop());
const logins = () => unit.requests.filter(({ path }) => path.endsWith("/login"));

it("defects 2, 15, 16: logs in again when a token lapses, logs out, and sends the password only to log in", async () => {
  const hidden = [];
  const device = await bench.open("www", { services: { secrets: { protect: (token) => hidden.push(token) } } });
  await inspect(device);
  unit.lapseTokens();
  await rotate(device, bench.ca, [NAME]);
  expect(hidden).toEqual([expect.any(String), ...unit.tokens.keys()]);
  await device.close();
  expect(unit.tokens.size).toBe(0);
  expect(logins()).toHaveLength(2);
  expect(unit.requests.filter(({ path, body }) => (path + body).includes("pa$$"))).toEqual(logins());
});

it("tries a wrong password once", async () => {
  const options = { credential: { password: "wrong" }, guard: new LoginGuard() };
  await expect(inspect(await bench.open("www", options))).rejects.toThrow(PasswordRejected);
  await expect(inspect(await bench.open(undefined, options))).rejects.toThrow(/was not tried/);
  expect(logins()).toHaveLength(1);
});

it.each([401, 503])("does not take a %i during a restart for a wrong password", async (restartingStatus) => {
  Object.assign(unit.switches, { restartingStatus });
  unit.faults.restartingLogins = 4;
  await inspect(await bench.open("www", { services: hurried() }));
  expect(logins().map(({ status }) => status)).toEqual([...Array(4).fill(restartingStatus), 200]);
});

it("defers when the account has too many tokens", async () => {
  for (let token = 0; token < 100; token++) unit.tokens.set(`T${token}`, Number.POSITIVE_INFINITY);
  await expect(inspect(await bench.open())).rejects.toThrow(Deferral);
});

it.each(["guest", "applianceMode"])("says which rights are missing: %s", async (fault) => {
  unit.faults[fault] = true;
  const rights = { check: "rights", status: "fail", fix: expect.stringContaining("Administrator") };
  expect(await inspect(await bench.open())).toContainEqual(expect.objectContaining(rights));
  expect(logins()).toHaveLength(1);
});

it("refuses a version before 14, and warns of one after 17", async () => {
  for (const [version, status] of [
    ["13.1.5", "fail"],
    ["14.1.2.1", "ok"],
    ["21.0.0", "warn"],
    ["17.5.0", "ok"],
  ]) {
    unit.version = version;
    expect(await inspect(await bench.open())).toContainEqual(expect.objectContaining({ check: "version", status }));
  }
});

it("defect 25: sends nothing to a unit that is not trusted, and shows the unit's own error", async () => {
  const stranger = await bench.open("www", { fields: { device_fingerprint: undefined }, installed: new Set() });
  await expect(inspect(stranger)).rejects.toThrow(UntrustedDevice);
  expect(unit.requests).toEqual([]);
  unit.faults.tmsh = /^create sys crypto key/;
  await expect((await bench.open("www")).createRequest(newStaging([NAME]))).rejects.toThrow(/01070711:3/);
});
