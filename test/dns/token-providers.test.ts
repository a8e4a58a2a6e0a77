import { expect, onTestFinished, test } from "vitest";
import { ValuesRefused } from "../../lib/dns/provider.js";
import { uninterrupted as never } from "../../lib/runtime/waiting.js";
import { startCloudflare } from "../lab/dns/cloudflare.js";
import { startDigitalOcean } from "../lab/dns/digitalocean.js";
import { ACCOUNT_ID, startDnsimple, USER_TOKEN } from "../lab/dns/dnsimple.js";
import { startHetzner } from "../lab/dns/hetzner.js";
import { startLinode } from "../lab/dns/linode.js";
import { startNs1 } from "../lab/dns/ns1.js";
import { TOKEN } from "../lab/dns/rest.js";
import { startVultr } from "../lab/dns/vultr.js";
import { describeSimulated, WRONG_SECRET } from "./contract.js";
import { failureOf, openProvider, txtValues, ZONE } from "./fixtures.js";
import { legoAddsAndRemoves } from "./lego.js";

const badKey = (key) => ({
  badCredential: { [key]: `env:${WRONG_SECRET}` },
  refusal: { message: /refused the credential/, fix: new RegExp(key) },
});
const one = (label, value = "x") => [{ name: `${label}.${ZONE}`, value }];

function refusesSecondaryZone({ open }) {
  test("refuses a secondary zone", async () => {
    await expect((await open({ name: "secondary.example.org" })).inspect(never())).rejects.toThrow(/secondary zone/);
  });
}

function refusesValue({ open, valuesAt }, value) {
  test(`refuses ${value}, which it could not store, before it writes anything`, async () => {
    const error = await failureOf((await open()).add([...one("unfit"), ...one("unfit", value)], never()));
    expect(error).toBeInstanceOf(ValuesRefused);
    expect(valuesAt(`unfit.${ZONE}`)).toEqual([]);
  });
}

describeSimulated("cloudflare", startCloudflare, badKey("api_token"), ({ simulator, open, valuesAt, clock }) => {
  test("takes the same value from two processes at once", async () => {
    const providers = [await open(), await open(), await open()];
    await Promise.all(providers.map((provider) => provider.add(one("same"), never())));
    expect(valuesAt(`same.${ZONE}`)).toEqual(["x"]);
  });

  test("lists the zone once for a whole batch", async () => {
    const { length } = simulator().requests;
    await (await open()).add(txtValues(20, "batch"), never());
    expect(simulator().requests.length - length).toBe(22);
  });

  test("finds an international zone, which is listed in Unicode", async () => {
    const other = await startCloudflare({ zone: "xn--bcher-kva.example", clock });
    onTestFinished(() => other.stop());
    const records = [{ name: "_acme-challenge.xn--bcher-kva.example", value: "x" }];
    await (await openProvider(other.zoneConfig(), clock)).add(records, never());
    expect(other.allTxt()).toEqual(records);
    await (await openProvider(other.zoneConfig(), clock)).remove(records, never());
    expect(other.allTxt()).toEqual([]);
  });
});

describeSimulated(
  "digitalocean",
  startDigitalOcean,
  { ...badKey("api_token"), awkwardValue: 'a"b <&> ;' },
  (context) => {
    const { simulator, open } = context;
    refusesValue(context, "a\\b");

    test("blames the value when the API refuses a record, so that its batch is split", async () => {
      simulator().plant(`taken.${ZONE}`, "CNAME", "example.com.");
      const error = await failureOf((await open()).add(one("taken"), never()));
      expect(error).toBeInstanceOf(ValuesRefused);
      expect(error.message).toMatch(/^taken\..*cannot share a name/);
    });

    test("has a simulator that lego can use too", async () => {
      const env = { DO_API_URL: simulator().url, DO_AUTH_TOKEN: TOKEN, DO_POLLING_INTERVAL: "1" };
      expect((await legoAddsAndRemoves(simulator(), "digitalocean", env)).value).toMatch(/^[\w-]{43}$/);
    });
  },
);

describeSimulated(
  "vultr",
  startVultr,
  { ...badKey("api_key"), awkwardValue: "a <&> ;", silentThrottle: true },
  (context) => refusesValue(context, 'a"b'),
);

describeSimulated("linode", startLinode, badKey("api_token"), refusesSecondaryZone);

describeSimulated("dnsimple", startDnsimple, badKey("api_token"), ({ open }) => {
  refusesSecondaryZone({ open });

  test("needs account_id with a user's token", async () => {
    const api_token = `env:${USER_TOKEN}`;
    expect((await failureOf((await open({ api_token })).inspect(never()))).fix).toContain("account_id");
    expect(await (await open({ api_token, account_id: ACCOUNT_ID })).inspect(never())).toContain(`${ACCOUNT_ID}`);
  });
});

describeSimulated("ns1", startNs1, { ...badKey("api_key"), unconditional: true }, ({ simulator, open }) => {
  refusesSecondaryZone({ open });

  test("keeps the TTL, strings and metadata of other answers", async () => {
    const theirs = { ttl: 900, value: "ab", extra: { answer: ["a", "b"], meta: { note: "keep" } } };
    simulator().zone.replace(`meta.${ZONE}`, "TXT", [theirs]);
    for (const action of ["add", "remove"]) await (await open())[action](one("meta"), never());
    expect(simulator().zone.records(`meta.${ZONE}`)).toMatchObject([theirs]);
  });

  test("refuses a record whose filters may hide the value", async () => {
    simulator().plant(`filtered.${ZONE}`, "TXT", '"theirs"');
    simulator().filters.set(`filtered.${ZONE}`, [{ filter: "select_first_n", config: { N: 1 } }]);
    await expect((await open()).add(one("filtered"), never())).rejects.toThrow(/linked or filtered/);
  });
});

describeSimulated("hetzner", startHetzner, { ...badKey("api_token"), silentThrottle: true }, (context) => {
  const { simulator, open, valuesAt } = context;
  refusesSecondaryZone(context);

  test("waits for a locked zone", async () => {
    simulator().actions.locked = 3;
    await (await open()).add(one("locked"), never());
    expect(valuesAt(`locked.${ZONE}`)).toEqual(["x"]);
  });

  test.each([
    ["error", /failed to change.*Action failed/],
    ["running", /has not finished/],
  ])("fails when an action's last status is %s", async (outcome, message) => {
    simulator().actions.outcome = outcome;
    onTestFinished(() => void Object.assign(simulator().actions, { outcome: "success" }));
    const provider = await open({ propagation_timeout_seconds: 10 });
    await expect(provider.add(one("action"), never())).rejects.toThrow(message);
  });
});
