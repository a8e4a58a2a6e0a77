import { generateKeyPairSync } from "node:crypto";
import { inspect } from "node:util";
import { afterEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { parseConfig } from "../../lib/config/config.js";
import { wire } from "../../lib/engine/wiring.js";
import { keysInSecrets } from "../../lib/secrets/aws/account-keys.js";
import { SecretsApi } from "../../lib/secrets/aws/api.js";
import { accountSecretName, parseAwsReference } from "../../lib/secrets/names.js";
import { failureOf, fastClock } from "../dns/fixtures.js";
import { AwsFault } from "../lab/aws-json.js";
import { startSecretsManager } from "../lab/secrets-manager.js";

const clock = fastClock(200);
afterEach(() => vi.unstubAllEnvs());

async function simulate(secrets, options = {}) {
  const simulator = await startSecretsManager({ secrets, ...options });
  onTestFinished(() => simulator.stop());
  vi.stubEnv("AWS_ENDPOINT_URL", simulator.url);
  return simulator;
}

async function wired(store = {}) {
  const wiring = await wire(parseConfig({ store: { type: "dynamodb", name: "site", ...store } }), { clock });
  onTestFinished(() => wiring.close());
  return { read: wiring.services.secrets.read, redact: wiring.redact };
}

describe("references", () => {
  test("split into a secret and a field", () => {
    const arn = "arn:aws-cn:secretsmanager:cn-north-1:123456789012:secret:a/b-AbCdEf";
    expect(parseAwsReference("aws:prod/otter/slack")).toStrictEqual({ id: "prod/otter/slack" });
    expect(parseAwsReference(`aws:${arn}#pass#word`)).toEqual({ id: arn, field: "pass#word" });
    for (const bad of ["aws:#field", "aws:name#", "aws:two words", "aws:prod/*", "aws:arn:aws:s3:::bucket"]) {
      expect(() => parseAwsReference(bad)).toThrow("does not name a secret");
    }
  });

  test("read Ottr's layout with one call for each secret, and are redacted from then on", async () => {
    const { calls } = await simulate({
      "prod/otter/panos": JSON.stringify({ username: "admin", password: 'p"ss wörd' }),
      "prod/otter/slack": "xoxb-token",
      "prod/otter/account.key": Buffer.from("binary text"),
    });
    const { read, redact } = await wired();
    const names = ["panos#username", "panos#password", "slack", "account.key"];
    const values = await Promise.all(names.map((name) => read(`aws:prod/otter/${name}`)));
    expect(values).toEqual(["admin", 'p"ss wörd', "xoxb-token", "binary text"]);
    expect(calls).toHaveLength(3);
    expect(redact("sent xoxb-token")).toBe("sent [redacted]");
  });

  test("are read in the ARN's Region, else the store's, else the SDK's", async () => {
    const { arnOf } = await simulate({ far: "value" }, { region: "eu-west-1" });
    expect(await (await wired({ region: "us-west-2" })).read(`aws:${arnOf("far")}`)).toBe("value");
    expect(await (await wired({ region: "eu-west-1" })).read("aws:far")).toBe("value");
    await expect((await wired()).read("aws:far")).rejects.toThrow("far is not in Secrets Manager in us-east-1");
  });

  test.each([
    ['{"user":"hunter2","pass":"hunter2"}', 'no field "password"; it has "user", "pass"'],
    ['{"password": hunter2}', "is not a JSON object"],
    ['["hunter2"]', "is not a JSON object"],
    ['{"password":{"a":"hunter2"}}', "is not text"],
    ['{"password":"","a":"hunter2"}', "is empty"],
    [undefined, "has no value"],
  ])("explain %s without repeating it", async (value, message) => {
    await simulate({ login: value });
    const error = await failureOf((await wired()).read("aws:login#password"));
    expect(error.message).toContain(message);
    expect(inspect(error)).not.toContain("hunter2");
  });

  test("outlast throttling, and name a missing permission or a deletion", async () => {
    const faults = [new AwsFault("ThrottlingException", ""), new AwsFault("InternalServiceError", "", 500)];
    const onCall = () => faults.length > 0 && Promise.reject(faults.shift());
    const { secrets } = await simulate({ a: "one", b: "two" }, { onCall });
    const { read } = await wired();
    expect(await read("aws:a")).toBe("one");
    faults.push(new AwsFault("AccessDeniedException", "not authorized"));
    expect((await failureOf(read("aws:b"))).fix).toContain("secretsmanager:GetSecretValue");
    secrets.get("b").deleted = true;
    await expect(read("aws:b")).rejects.toThrow("marked for deletion");
  });
});

describe("the ACME account key", () => {
  const DIRECTORY = "https://ca.example.com/directory";
  const SECRET = accountSecretName("site", DIRECTORY);
  const newKey = () =>
    generateKeyPairSync("ec", { namedCurve: "P-256" }).privateKey.export({ type: "pkcs8", format: "pem" });
  function task() {
    const api = new SecretsApi(undefined, clock);
    onTestFinished(() => api.close());
    // Slow enough that a busy machine's round trips do not use up the minute that a losing task waits.
    return keysInSecrets("site", async () => api, fastClock(3));
  }

  test("has a secret for each deployment and directory, whose name never changes", () => {
    expect(SECRET).toBe("site/acme-account/ca.example.com/84b92c5c61f6");
    expect(accountSecretName("site", `${DIRECTORY}/ev`)).not.toBe(SECRET);
  });

  test.each([
    ["no value", undefined],
    ["a placeholder", "generated-by-the-stack"],
  ])("is made once in a secret with %s, though tasks race and reads lag", async (_, initial) => {
    const simulator = await simulate({ [SECRET]: initial });
    expect(await task().get(DIRECTORY)).toBeUndefined();
    simulator.faults.staleReads = 30;
    const keys = await Promise.all(Array.from({ length: 6 }, () => task().create(DIRECTORY, newKey())));
    expect(new Set(keys)).toEqual(new Set([simulator.get(SECRET)]));
    expect(simulator.secrets.get(SECRET).versions).toHaveLength(initial ? 2 : 1);
    expect(await task().get(DIRECTORY)).toBe(keys[0]);
  });

  test("survives a lost answer, and a placeholder that is written over it", async () => {
    let lost = 0;
    const onCall = (call) => (call.loseAnswer = call.action === "PutSecretValue" && lost++ === 0);
    const simulator = await simulate({ [SECRET]: undefined }, { onCall });
    const key = newKey();
    expect(await task().create(DIRECTORY, key)).toBe(key);
    simulator.set(SECRET, "generated-again");
    expect(await task().get(DIRECTORY)).toBe(key);
  });

  test("is read once for a whole fleet, and never replaces a key that is there, even a damaged one", async () => {
    const key = newKey();
    const simulator = await simulate({ [SECRET]: key });
    const keys = task();
    await Promise.all(Array.from({ length: 50 }, () => keys.get(DIRECTORY)));
    expect(await keys.create(DIRECTORY, newKey())).toBe(key);
    expect(simulator.calls).toHaveLength(1);
    simulator.set(SECRET, key.slice(0, 90));
    await expect(task().create(DIRECTORY, newKey())).rejects.toThrow("not a usable private key");
    expect(simulator.get(SECRET)).toBe(key.slice(0, 90));
  });

  test("asks for a deployment when its secret does not exist", async () => {
    await simulate({});
    expect((await failureOf(task().get(DIRECTORY))).fix).toContain("Deploy the stack");
  });
});
