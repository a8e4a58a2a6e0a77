import { randomBytes } from "node:crypto";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { uninterrupted as never } from "../../lib/runtime/waiting.js";
import { startWebhook } from "../lab/dns/webhook.js";
import { leapingClock, providerContract, WRONG_SECRET } from "./contract.js";
import { openProvider, txtValues } from "./fixtures.js";
import { legoAddsAndRemoves } from "./lego.js";

describe("webhook", () => {
  const clock = leapingClock();
  let receiver;
  beforeAll(async () => {
    receiver = await startWebhook({ clock });
  });
  afterAll(() => receiver?.stop());
  const open = (changes = {}) => openProvider({ ...receiver.zoneConfig(), ...changes }, clock);

  providerContract(
    {
      open,
      openWithBadCredential: () => open({ password: `env:${WRONG_SECRET}` }),
      all: () => receiver.allTxt(),
      plant: (...record) => receiver.plant(...record),
    },
    // The protocol has no call that changes nothing, so `inspect` cannot try the credential.
    { lacks: ["lookUp", "inspect"] },
  );

  test.each(["throttle", "outage", "lostReplies"])("writes a value once despite %s", async (fault) => {
    const [record] = txtValues(1, fault.toLowerCase());
    receiver.faults[fault] = 1;
    await (await open()).add([record], never());
    expect([receiver.zone.records(record.name).length, receiver.faults[fault]]).toEqual([1, 0]);
  });

  test("names a value that the receiver refuses", async () => {
    const adding = (await open()).add([{ name: "a.example.org", value: "x" }], never());
    await expect(adding).rejects.toThrow(/a.example.org: .*Not in my zone/);
  });

  test("lego's httpreq adds and removes a record on the same receiver", async () => {
    const env = { ...receiver.legoEnvironment, HTTPREQ_POLLING_INTERVAL: "1" };
    expect((await legoAddsAndRemoves(receiver, "httpreq", env)).value).toMatch(/^[\w-]{43}$/);
  });

  test("refuses half a login, a login in the URL and a short signing key", async () => {
    await expect(open({ password: undefined })).rejects.toThrow("only one of username and password");
    await expect(open({ url: "http://a:b@127.0.0.1:1" })).rejects.toThrow("must not hold a login");
    await expect((await open({ signing_secret: "env:whsec_c2hvcnQ=" })).inspect(never())).rejects.toThrow("24 bytes");
  });
});

test("signs so that the reference verifier agrees, with one id for all tries at a value", async () => {
  const receiver = await startWebhook({ signed: true });
  onTestFinished(() => receiver.stop());
  const values = txtValues(2, "signed");
  receiver.faults.outage = 1;
  await (await openProvider(receiver.zoneConfig(), leapingClock())).add(values, never());
  expect(receiver.allTxt()).toEqual(values);
  const [first, again, second] = receiver.requests.map(({ headers }) => headers["webhook-id"]);
  expect([again === first, second === first]).toEqual([true, false]);

  const signing_secret = `env:whsec_${randomBytes(32).toString("base64")}`;
  const other = await openProvider({ ...receiver.zoneConfig(), signing_secret });
  await expect(other.remove(values, never())).rejects.toThrow("refused the credential (HTTP 403)");
});
