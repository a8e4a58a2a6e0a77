import { once } from "node:events";
import { createServer } from "node:net";
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { systemClock } from "../../lib/runtime/clock.js";
import { uninterrupted as never } from "../../lib/runtime/waiting.js";
import { startBind } from "../lab/bind.js";
import { freePort } from "../lab/ports.js";
import { startRoute53 } from "../lab/route53.js";
import { providerContract, WRONG_SECRET } from "./contract.js";
import { fastClock, openProvider, scratchDir, ZONE } from "./fixtures.js";

const dir = scratchDir();
const clock = fastClock(20);
let bind;
let route53;

beforeAll(async () => {
  bind = await startBind({ dir });
  route53 = await startRoute53({ zones: [{ name: ZONE }], accessKeyIds: ["test"], clock });
});
afterAll(() => Promise.all([bind?.stop(), route53?.stop()]));
afterEach(() => vi.unstubAllEnvs());

const subjects = {
  rfc2136: {
    open: () => openProvider(bind.zoneConfig()),
    openWithBadCredential: () => openProvider({ ...bind.zoneConfig(), tsig_secret: `env:${WRONG_SECRET}` }),
    all: () => bind.allTxt(),
    plant: (name, type, value) => bind.update(`add ${name} 300 ${type} ${value}`),
  },
  route53: {
    open: () => openProvider(route53.zoneConfig(), clock),
    openWithBadCredential() {
      vi.stubEnv("AWS_ACCESS_KEY_ID", "unknown");
      vi.stubEnv("AWS_SECRET_ACCESS_KEY", WRONG_SECRET);
      return openProvider(route53.zoneConfig(), clock);
    },
    all: async () => route53.allTxt(),
    plant: (name, type, value) => route53.zone().put({ name, type, ttl: 300, values: [value] }),
  },
};

describe.each(Object.entries(subjects))("every provider: %s", (_, subject) => {
  providerContract(subject, {
    refusal: { message: /BADSIG|InvalidClientTokenId/, fix: /tsig_secret|credentials/ },
    bulk: 1200,
  });
});

describe("rfc2136", () => {
  const records = [{ name: `tsig.${ZONE}`, value: "signed" }];
  const add = async (changes, values = records, time = systemClock) =>
    (await openProvider({ ...bind.zoneConfig(), ...changes }, time)).add(values, never());

  test.each(["md5", "sha1", "sha224", "sha384", "sha512"])("signs with hmac-%s", async (hash) => {
    const server = await startBind({ dir, tsigAlgorithm: `hmac-${hash}` });
    onTestFinished(() => server.stop());
    await add({ ...server.zoneConfig(), tsig_name: "CertWheel." });
    expect(await server.allTxt()).toEqual(records);
  });

  test("explains each refusal", async () => {
    await expect(add({ tsig_name: "other" })).rejects.toThrow(/BADKEY.*no hmac-sha256 key called other/);
    await expect(add({ tsig_secret: "env:not base64!" })).rejects.toThrow(/not base64/);
    await expect(add({}, records, { ...systemClock, now: () => Date.now() - 3_600_000 })).rejects.toThrow(
      /BADTIME.*clock/,
    );
    await expect(add({ name: `tsig.${ZONE}` })).rejects.toThrow(/NOTAUTH.*does not serve/);
    await expect(add({}, [{ name: "a.example.com", value: "x" }])).rejects.toThrow(/NOTZONE/);
    await expect(add({ server: `127.0.0.1:${await freePort()}` }, records, clock)).rejects.toThrow(
      /connection refused/,
    );
  });

  test.each([
    ["a success that bears the wrong signature", 0, /not signed with key certwheel/],
    ["REFUSED", 5, /REFUSED.*policy/],
  ])("fails on %s", async (_, rcode, message) => {
    const echo = createServer((socket) =>
      socket.once("data", (request) => {
        request[4] |= 0x80;
        request[5] = rcode;
        socket.end(request);
      }),
    ).listen(0, "127.0.0.1");
    await once(echo, "listening");
    onTestFinished(() => void echo.close());
    await expect(add({ server: `127.0.0.1:${echo.address().port}` })).rejects.toThrow(message);
  });
});
