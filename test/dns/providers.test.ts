import { once } from "node:events";
import { createServer } from "node:net";
import { inspect } from "node:util";
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { systemClock } from "../../lib/runtime/clock.js";
import { uninterrupted as never } from "../../lib/runtime/waiting.js";
import { startBind } from "../lab/bind.js";
import { freePort } from "../lab/ports.js";
import { startRoute53 } from "../lab/route53.js";
import { failureOf, fastClock, openProvider, scratchDir, txtValues, ZONE } from "./fixtures.js";

const dir = scratchDir();
const WRONG_SECRET = Buffer.from("a marker that must never be shown").toString("base64");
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

describe.each(Object.entries(subjects))("every provider: %s", (_, { open, openWithBadCredential, all, plant }) => {
  const valuesAt = async (name) => (await all()).flatMap((txt) => (txt.name === name ? [txt.value] : [])).sort();
  const at = (name, ...values) => values.map((value) => ({ name, value }));

  test("adds and removes single values, repeatably and from another process", async () => {
    const name = `repeat.${ZONE}`;
    const [first, second] = [await open(), await open()];
    for (const provider of [first, first, second]) await provider.add(at(name, "apex", "wildcard"), never());
    expect(await valuesAt(name)).toEqual(["apex", "wildcard"]);
    for (const provider of [await open(), first, first]) await provider.remove(at(name, "apex"), never());
    expect(await valuesAt(name)).toEqual(["wildcard"]);
    for (const provider of [second, first]) await provider.remove(at(name, "wildcard"), never());
    expect(await valuesAt(name)).toEqual([]);
  });

  test("leaves other people's values alone", async () => {
    const name = `theirs.${ZONE}`;
    await plant(name, "TXT", '"their " "value"');
    const provider = await open();
    await provider.add(at(name, "ours"), never());
    expect(await valuesAt(name)).toEqual(["ours", "their value"]);
    await provider.remove(at(name, "ours", "never there"), never());
    expect(await valuesAt(name)).toEqual(["their value"]);
  });

  test("keeps quotes, backslashes and markup as text", async () => {
    const records = at(`text.${ZONE}`, 'a"b\\c <&> ;');
    await (await open()).add(records, never());
    expect(await valuesAt(records[0].name)).toEqual([records[0].value]);
    await (await open()).remove(records, never());
    expect(await valuesAt(records[0].name)).toEqual([]);
  });

  test("loses nothing to concurrent writers", async () => {
    const name = `shared.${ZONE}`;
    const writers = await Promise.all([0, 1, 2, 3, 4].map(open));
    await Promise.all(writers.map((provider, n) => provider.add(at(name, `old${n}`), never())));
    await Promise.all(
      writers.map(async (provider, n) => {
        await provider.add(at(name, `new${n}`), never());
        await provider.remove(at(name, `old${n}`), never());
      }),
    );
    expect(await valuesAt(name)).toEqual(["new0", "new1", "new2", "new3", "new4"]);
  });

  test("takes more values than fit in one request", async () => {
    const records = txtValues(1200, "bulk");
    const present = async () => (await all()).filter(({ name }) => name.startsWith("bulk-"));
    await (await open()).add(records, never());
    expect(await present()).toHaveLength(1200);
    await (await open()).remove(records, never());
    expect(await present()).toEqual([]);
  });

  test("tells a CNAME and a subzone from a name that can take values", async () => {
    await plant(`alias.${ZONE}`, "CNAME", "Other.example.com.");
    await plant(`child.${ZONE}`, "NS", "ns.example.com.");
    const provider = await open();
    expect(await provider.lookUp(`alias.${ZONE}`, never())).toEqual({ kind: "alias", target: "other.example.com" });
    expect(await provider.lookUp(`a.child.${ZONE}`, never())).toEqual({ kind: "subzone" });
    expect(await provider.lookUp(`absent.${ZONE}`, never())).toEqual({ kind: "plain" });
    expect(await provider.inspect(never())).toContain(ZONE);
  });

  test("reports a bad credential, with a fix and without the secret", async () => {
    const provider = await openWithBadCredential();
    const records = at(`denied.${ZONE}`, "x");
    for (const action of ["add", "remove", "inspect"]) {
      const error = await failureOf(
        action === "inspect" ? provider.inspect(never()) : provider[action](records, never()),
      );
      expect(error.message).toMatch(/BADSIG|InvalidClientTokenId/);
      expect(error.fix).toMatch(/tsig_secret|credentials/);
      expect(inspect(error, { depth: 9 })).not.toContain(WRONG_SECRET);
    }
    expect(await valuesAt(records[0].name)).toEqual([]);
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
