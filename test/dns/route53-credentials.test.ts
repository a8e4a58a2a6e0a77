import { inspect } from "node:util";
import { afterAll, afterEach, beforeAll, beforeEach, expect, test, vi } from "vitest";
import { uninterrupted as never } from "../../lib/runtime/waiting.js";
import { SESSION_KEY_ID, startSts } from "../lab/dns/sts.js";
import { startRoute53 } from "../lab/route53.js";
import { changingSecret, failureOf, fastClock, openProvider, ZONE } from "./fixtures.js";

const ROLE = "arn:aws:iam::444455556666:role/dns/challenges";
const SECRET = "a-secret-that-must-never-be-shown";
const clock = fastClock(100);
const keys = (id) => ({ access_key_id: `env:${id}`, secret_access_key: `env:${SECRET}` });
const role = () => ({ role_arn: ROLE, external_id: "ours", sts_endpoint: sts.url });
const open = (settings) => openProvider({ ...route53.zoneConfig(), ...settings }, clock);
let route53;
let sts;

beforeAll(async () => {
  route53 = await startRoute53({ zones: [{ name: ZONE }], accessKeyIds: ["AKIAZONE", SESSION_KEY_ID], clock });
  sts = await startSts({ roleArn: ROLE, externalId: "ours", trusted: ["AKIAMACHINE", "AKIACALLER"] });
});
afterAll(() => Promise.all([route53?.stop(), sts?.stop()]));
beforeEach(() => {
  for (const [name, value] of Object.entries(route53.env)) vi.stubEnv(name, value);
  vi.stubEnv("AWS_ACCESS_KEY_ID", "AKIAMACHINE");
  route53.calls.length = 0;
  sts.callers.length = 0;
});
afterEach(() => vi.unstubAllEnvs());

test.each([
  ["the zone's own keys", () => keys("AKIAZONE"), "AKIAZONE", []],
  ["a role, assumed once by the default chain", role, SESSION_KEY_ID, ["AKIAMACHINE"]],
  [
    "a role, assumed once by the zone's keys",
    () => ({ ...role(), ...keys("AKIACALLER") }),
    SESSION_KEY_ID,
    ["AKIACALLER"],
  ],
])("writes with %s", async (_, settings, signer, callers) => {
  const provider = await open(settings());
  const records = [{ name: `a.${ZONE}`, value: "v" }];
  await provider.add(records, never());
  expect(route53.allTxt()).toEqual(records);
  await provider.remove(records, never());
  expect(route53.allTxt()).toEqual([]);
  expect(new Set(route53.calls.map(({ accessKeyId }) => accessKeyId))).toEqual(new Set([signer]));
  expect(sts.callers).toEqual(callers);
});

test("tries again when STS is busy", async () => {
  sts.faults.throttled = 1;
  expect(await (await open(role())).inspect(never())).toContain(ZONE);
});

test("a role that cannot be assumed is named, and no other credential is tried", async () => {
  const error = await failureOf(
    (await open({ ...role(), ...keys("AKIACALLER"), external_id: "theirs" })).inspect(never()),
  );
  expect(error.message).toContain(`${ROLE} cannot be assumed: AccessDenied`);
  expect(error.fix).toMatch(/sts:AssumeRole.*external_id/);
  expect(inspect(error, { depth: 9 })).not.toContain(SECRET);
  expect(route53.calls).toEqual([]);
});

test("a wrong key is blamed on the zone's settings", async () => {
  const error = await failureOf((await open(keys("AKIAWRONG"))).inspect(never()));
  expect(error.fix).toContain("secret_access_key");
});

test.each([
  ["a key", () => ({}), "AKIAZONE"],
  ["the key that assumes a role", role, "AKIACALLER"],
])("takes up %s that is corrected while it is open", async (_, settings, right) => {
  const id = changingSecret("env:AKIAWRONG");
  const provider = await open({ ...settings(), ...keys(""), access_key_id: id.reference });
  await failureOf(provider.inspect(never()));
  id.set(`env:${right}`);
  expect(await provider.inspect(never())).toContain(ZONE);
});

test("refuses half a credential, a key in the clear and a role with a wildcard", async () => {
  await expect(open({ access_key_id: "env:A" })).rejects.toThrow("secret_access_key is required with access_key_id");
  await expect(open({ external_id: "ours" })).rejects.toThrow("role_arn is required with external_id");
  await expect(open({ ...keys("A"), secret_access_key: "plain" })).rejects.toThrow("must be a reference");
  await expect(open({ role_arn: "arn:aws:iam::444455556666:role/*" })).rejects.toThrow("no wildcard");
});
