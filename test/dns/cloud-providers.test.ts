import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { inspect } from "node:util";
import { afterEach, expect, onTestFinished, test, vi } from "vitest";
import { loadPeer } from "../../lib/dns/optional-peer.js";
import { MINUTE } from "../../lib/runtime/clock.js";
import { uninterrupted as never } from "../../lib/runtime/waiting.js";
import { startAzure } from "../lab/dns/azure.js";
import { startDnsMadeEasy } from "../lab/dns/dnsmadeeasy.js";
import { startGoDaddy } from "../lab/dns/godaddy.js";
import { REFRESH_TOKEN, startGoogleCloudDns } from "../lab/dns/googleclouddns.js";
import { startOvh } from "../lab/dns/ovh.js";
import { describeSimulated, WRONG_SECRET } from "./contract.js";
import { failureOf, scratchDir, ZONE } from "./fixtures.js";
import { legoAddsAndRemoves } from "./lego.js";

const dir = scratchDir();
const wrong = `env:${WRONG_SECRET}`;
const one = (label) => [{ name: `${label}.${ZONE}`, value: "ours" }];
afterEach(() => vi.unstubAllEnvs());

function findsAliasOnLastPage({ simulator, open }) {
  test("finds a CNAME on the last page of the zone", async () => {
    for (const label of ["p1", "p2", "last"]) simulator().plant(`${label}.${ZONE}`, "CNAME", `${label}.example.com.`);
    simulator().faults.pageSize = 2;
    expect(await (await open()).lookUp(`last.${ZONE}`, never())).toEqual({ kind: "alias", target: "last.example.com" });
  });
}

function findsZoneAgain({ simulator, open, valuesAt, clock }, makeAgain) {
  test("finds a zone that has been made again under another id", async () => {
    const provider = await open();
    await provider.add(one("before"), never());
    makeAgain(simulator());
    await clock.sleep(6 * MINUTE);
    await provider.add(one("after"), never());
    expect(valuesAt(`after.${ZONE}`)).toEqual(["ours"]);
  });
}

describeSimulated(
  "googleclouddns",
  startGoogleCloudDns,
  {
    badCredential: ({ key }) => ({
      service_account_key: `env:${JSON.stringify({ ...key, client_email: WRONG_SECRET })}`,
    }),
    refusal: { message: /cannot sign in: invalid_grant/, fix: /service_account_key/ },
    silentThrottle: true,
  },
  (context) => {
    const { simulator, open, valuesAt } = context;
    findsAliasOnLastPage(context);

    test.each([
      ["service-account", () => simulator().key, undefined],
      [
        "user",
        () => ({
          type: "authorized_user",
          client_id: "c",
          client_secret: "s",
          refresh_token: REFRESH_TOKEN,
          quota_project_id: "billed",
        }),
        "billed",
      ],
    ])("takes default credentials from a %s file", async (kind, content, billed) => {
      writeFileSync(join(dir, kind), JSON.stringify(content()));
      vi.stubEnv("GOOGLE_APPLICATION_CREDENTIALS", join(dir, kind));
      vi.stubEnv("METADATA_SERVER_DETECTION", "none");
      await (await open({ service_account_key: undefined })).add(one(kind), never());
      expect(valuesAt(`${kind}.${ZONE}`)).toEqual(["ours"]);
      expect(simulator().requests.at(-1).headers["x-goog-user-project"]).toBe(billed);
    });

    test("does not quote a key that is not JSON", async () => {
      const error = await failureOf((await open({ service_account_key: wrong })).inspect(never()));
      expect(error.message).toContain("is not a service account's JSON key");
      expect(inspect(error, { depth: 9 })).not.toContain(WRONG_SECRET.slice(0, 8));
    });

    test("takes the named zone only if it is public", async () => {
      expect(await (await open({ managed_zone: "outside" })).inspect(never())).toContain("outside");
      await expect((await open({ managed_zone: "inside" })).add(one("x"), never())).rejects.toThrow("no public zone");
    });

    findsZoneAgain(context, ({ state }) => (state.publicZone = "remade"));

    test("is settled only once its change is done", async () => {
      const provider = await open({ propagation_timeout_seconds: 20 });
      await provider.add(one("quick"), never());
      await provider.settled(never());
      simulator().state.pendingPolls = Number.POSITIVE_INFINITY;
      await provider.add(one("slow"), never());
      await expect(provider.settled(never())).rejects.toThrow(/still has change \d+ .* pending/);
    });
  },
);

describeSimulated(
  "azure",
  startAzure,
  {
    badCredential: { client_secret: wrong },
    refusal: { message: /cannot sign in.*AADSTS7000215/, fix: /client_secret/ },
  },
  (context) => {
    const { simulator, open, valuesAt } = context;
    findsAliasOnLastPage(context);

    test("signs in as a managed identity, and says when there is no such identity", async () => {
      for (const [name, value] of Object.entries(simulator().identityEnv)) vi.stubEnv(name, value);
      const managed = { tenant_id: undefined, client_secret: undefined };
      await (await open({ ...managed, client_id: undefined })).add(one("system"), never());
      await (await open(managed)).add(one("user"), never());
      expect([valuesAt(`system.${ZONE}`), valuesAt(`user.${ZONE}`)]).toEqual([["ours"], ["ours"]]);
      const other = await open({ ...managed, client_id: "44444444-4444-4444-8444-444444444444" });
      expect((await failureOf(other.inspect(never()))).fix).toContain("managed identity");
    });

    test("names an authority_roots file that holds no certificate", async () => {
      const authority_roots = join(dir, "empty.pem");
      writeFileSync(authority_roots, "");
      await expect((await open({ authority_roots })).inspect(never())).rejects.toThrow(authority_roots);
    });

    test("refuses half an application", async () => {
      await expect(open({ tenant_id: undefined })).rejects.toThrow("go together");
    });

    test("keeps a set's TTL, metadata and split strings", async () => {
      const theirs = {
        name: `kept.${ZONE}`,
        type: "TXT",
        ttl: 777,
        value: "ab",
        extra: { strings: ["a", "b"], metadata: { owner: "mail" } },
      };
      simulator().zone.add(theirs);
      await (await open()).add(one("kept"), never());
      await (await open()).remove(one("kept"), never());
      expect(simulator().zone.records(theirs.name)).toMatchObject([theirs]);
    });
  },
);

describeSimulated("ovh", startOvh, { badCredential: { application_secret: wrong } }, ({ simulator, open }) => {
  test("refreshes the zone, even for a value that a dead process had written", async () => {
    const records = [{ name: `stale.${ZONE}`, value: "unpublished" }];
    simulator().plant(records[0].name, "TXT", '"unpublished"');
    await (await open()).add(records, never());
    expect(simulator().served()).toContain("unpublished");
    await (await open()).remove(records, never());
    expect(simulator().served()).not.toContain("unpublished");
  });

  test("lego adds and removes a record on the simulator", async () => {
    const fresh = await startOvh();
    onTestFinished(() => fresh.stop());
    expect((await legoAddsAndRemoves(fresh, "ovh", fresh.legoEnv)).value).toHaveLength(43);
  });
});

describeSimulated(
  "godaddy",
  startGoDaddy,
  { badCredential: { api_secret: wrong }, unconditional: true },
  ({ simulator, open, valuesAt }) => {
    test("does not rewrite a set that may be longer than one page", async () => {
      const name = `long.${ZONE}`;
      for (let n = 0; n <= 500; n++) simulator().plant(name, "TXT", `"${n}"`);
      await expect((await open()).remove([{ name, value: "0" }], never())).rejects.toThrow("too many to read safely");
      expect(valuesAt(name)).toHaveLength(501);
    });
  },
);

describeSimulated("dnsmadeeasy", startDnsMadeEasy, { badCredential: { api_secret: wrong } }, (context) =>
  findsZoneAgain(context, ({ state }) => state.domainId++),
);

test("says what to install when a provider's library is missing", async () => {
  const name = "not-installed";
  const error = await failureOf(loadPeer(name, "azure", () => import(name)));
  expect(error.message).toBe("The DNS provider azure needs the package not-installed, which is not installed.");
  expect(error.fix).toContain("npm install not-installed");
});
