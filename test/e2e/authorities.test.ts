import { mkdtempSync } from "node:fs";
import { join } from "node:path";
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, onTestFinished, test } from "vitest";
import { parseConfig } from "../../lib/config/config.js";
import { Engine } from "../../lib/engine/engine.js";
import { wire } from "../../lib/engine/wiring.js";
import { DAY, HOUR, systemClock } from "../../lib/runtime/clock.js";
import { moveWindow, problem, startCaProxy } from "../lab/ca-proxy.js";
import { scratchFolder } from "../lab/cli.js";
import { startLab } from "../lab/lab.js";
import { startPebble } from "../lab/pebble.js";

const HOSTS = ["a", "b", "c"].map((host) => `${host}.example.com`);
const [A, B, C] = HOSTS;
const ORDER = "/order-plz";
const dir = scratchFolder();
let lab;
let second;
let proxy;
let directory;
let ahead;

beforeAll(async () => {
  const pebble = { env: { PEBBLE_AUTHZREUSE: "0" } };
  lab = await startLab({ dir, pebble, hosts: HOSTS.map((name) => ({ name, key_type: "ec256" })) });
  second = await startPebble({ dir, dns: lab.bind });
  proxy = await startCaProxy(lab.pebble);
});
afterAll(() => Promise.all([lab?.stop(), second?.stop(), proxy?.stop()]));
beforeEach(() => {
  directory = mkdtempSync(join(dir, "site-"));
  ahead = 0;
  proxy.fault = () => undefined;
  proxy.requests.length = 0;
});
afterEach(async () => expect(await lab.bind.allTxt()).toEqual([]));

/** A new engine, as each night has, on the test's store. */
async function night(names, first = {}, backup = {}) {
  const { lets_encrypt } = lab.config.certificate_authorities;
  const certificate_authorities = {
    first: { ...lets_encrypt, directory: proxy.directory, caa_identities: ["first.test"], ...first },
    backup: {
      ...lets_encrypt,
      directory: second.directory,
      directory_roots: second.directoryRootsPath,
      roots: second.rootsPath,
      caa_identities: ["backup.test"],
      ...backup,
    },
  };
  const clock = {
    ...systemClock,
    sleep: (ms, signal) => systemClock.sleep(ms < 5000 ? Math.min(ms, 200) : ms, signal),
  };
  const wiring = await wire(parseConfig({ ...lab.config, certificate_authorities }, { directory }), { clock });
  // Only the engine goes ahead: BIND refuses an update that is signed at another time than its own.
  const context = { ...(await wiring.context()), clock: { ...clock, now: () => Date.now() + ahead } };
  const engine = new Engine({ ...wiring, context: async () => context });
  onTestFinished(() => engine.close());
  for (const asset of lab.assets.filter(({ system_name }) => names.includes(system_name))) {
    const { certificate_expiration: _, ...fields } = asset;
    await engine.saveAsset({ ...fields, certificate_authority: "first" });
  }
  return engine;
}

const sent = (path) => proxy.requests.filter((request) => request.path.includes(path));
const statuses = ({ results }) => results.map(({ status }) => status);

describe("renewal information", () => {
  const ari = (name, body) =>
    test(name, (context) =>
      lab.pebble.supports.profiles ? body() : context.skip("This Pebble cannot move a window."),
    );

  ari("follows a window that moves, no sooner than Retry-After, and says which certificate is replaced", async () => {
    const engine = await night([A]);
    await engine.run();
    const { certificate } = await lab.served(A);
    const [planned] = await engine.plan();
    expect(Math.abs(Date.parse(planned.renews_at) - Date.now() - 60 * DAY)).toBeLessThan(1.1 * DAY);

    await moveWindow(lab.pebble, certificate, Date.now() - 2 * HOUR, Date.now() - HOUR);
    expect(await engine.plan()).toEqual([planned]);
    expect(sent("renewalInfo")).toHaveLength(1);

    ahead = 7 * HOUR;
    expect(await engine.plan()).toMatchObject([{ status: "due", reason: "the CA asks for renewal" }]);
    expect(statuses(await engine.run())).toEqual(["rotated"]);
    const [, serial] = sent(ORDER)
      .find(({ payload }) => payload.replaces)
      .payload.replaces.split(".");
    expect(BigInt(`0x${Buffer.from(serial, "base64url").toString("hex")}`)).toBe(
      BigInt(`0x${certificate.serialNumber}`),
    );
  });

  ari(
    "renews early for a window that closes before the next run, and keeps its instant in one that does not",
    async () => {
      const engine = await night([A, B]);
      await engine.run();
      await moveWindow(lab.pebble, (await lab.served(A)).certificate, Date.now() + 10 * HOUR, Date.now() + 13 * HOUR);
      await moveWindow(lab.pebble, (await lab.served(B)).certificate, Date.now() + 10 * DAY, Date.now() + 50 * DAY);
      const [a, b] = (await engine.plan()).sort((x, y) => x.system_name.localeCompare(y.system_name));
      expect(a).toMatchObject({ status: "due", reason: "the CA's renewal window closes before the next run" });
      ahead = 7 * HOUR;
      expect(await engine.plan()).toContainEqual(expect.objectContaining({ system_name: B, renews_at: b.renews_at }));
      expect(sent("renewalInfo")).toHaveLength(4);
    },
  );

  ari("orders without replaces when the CA refuses it, and plans by lifetime when it is down", async () => {
    const engine = await night([A]);
    await engine.run();
    proxy.fault = ({ payload }) => payload?.replaces && problem(409, "alreadyReplaced", "no");
    expect(statuses(await engine.rotate([A]))).toEqual(["rotated"]);
    proxy.fault = () => ({ status: 503 });
    expect(await (await night([])).plan()).toMatchObject([{ status: "not_due" }]);
  });
});

describe("a fallback CA signs", () => {
  const fallback = ["backup"];

  test.each([
    ["answers 503", () => ({ status: 503 }), "/dir", 5],
    ["never answers", () => "stall", "/dir", 2],
    ["stalls on orders", ({ path }) => path === ORDER && "stall", ORDER, 2],
  ])("when the first %s, which is found out once", async (_, fault, path, tries) => {
    proxy.fault = fault;
    const engine = await night(HOSTS, { fallback, request_timeout_seconds: 1, max_concurrent_requests: 1 });
    const { results } = await engine.run();
    expect(results).toMatchObject(
      HOSTS.map(() => ({ status: "rotated", certificate_authority: "backup", instead_of: "first" })),
    );
    expect(sent(path).length).toBeLessThanOrEqual(path === ORDER ? tries * HOSTS.length : tries);
    expect((await engine.listAssets())[0].certificate.certificate_authority).toBe("backup");
    expect(results[0].warnings[0]).toContain("backup signed instead of first");
  });

  test("only for the asset that the first refuses, or that its CAA forbids", async () => {
    await lab.bind.update(`add ${B} 1 CAA 0 issue "backup.test"`);
    onTestFinished(() => lab.bind.update(`delete ${B} CAA`));
    proxy.fault = ({ payload }) =>
      payload?.identifiers?.[0].value === A && problem(400, "rejectedIdentifier", "policy");
    const { results } = await (await night(HOSTS, { fallback })).run();
    expect(results.map(({ certificate_authority }) => certificate_authority)).toEqual(["backup", "backup", "first"]);
  });

  test("not if CAA forbids it too", async () => {
    await lab.bind.update(`add ${B} 1 CAA 0 issue "first.test"`);
    onTestFinished(() => lab.bind.update(`delete ${B} CAA`));
    proxy.fault = () => ({ status: 502 });
    const orders = second.orders();
    const [{ error }] = (await (await night([B], { fallback })).run()).results;
    expect(error.message).toMatch(/^No CA would sign\. first: .*502.*; backup: .*CAA/);
    expect(second.orders()).toBe(orders);
  });

  test("not when the fault is ours", async () => {
    await lab.bind.update(`delete _acme-challenge.${C} CNAME`);
    onTestFinished(() => lab.bind.delegate([C]));
    const failed = {
      status: "invalid",
      identifier: { type: "dns", value: A },
      challenges: [{ type: "dns-01", error: problem(403, "unauthorized", "No TXT record found").body }],
    };
    proxy.fault = ({ path }) => path.startsWith("/authZ") && { status: 200, body: failed };
    const orders = second.orders();
    const { results } = await (await night([A, C], { fallback })).run();
    expect(results.map(({ error }) => error.stage)).toEqual(["issue", "preflight"]);
    expect(second.orders()).toBe(orders);
  });
});

describe("rate limits", () => {
  const limited = (detail) => problem(429, "rateLimited", detail, { "retry-after": "7200" });

  test("Retry-After is honoured by later runs", async () => {
    proxy.fault = ({ path }) => path === ORDER && limited("too many new orders (300) from this account");
    expect((await (await night([A])).run()).results[0].error.message).toContain("too many new orders");
    proxy.fault = () => undefined;
    ahead = HOUR;
    const held = await (await night([A, B])).run();
    expect(held.results).toMatchObject(
      [A, B].map(() => ({ status: "deferred", reason: expect.stringContaining("asked not to be tried before") })),
    );
    expect(sent(ORDER)).toHaveLength(1);
    ahead = 2.1 * HOUR;
    expect(statuses(await (await night([])).run())).toEqual(["rotated", "rotated"]);
  });

  test("a limit on one set of names holds up no other", async () => {
    proxy.fault = ({ path }) =>
      path === ORDER && limited("too many certificates (5) already issued for this exact set of identifiers");
    await (await night([A])).run();
    proxy.fault = () => undefined;
    expect(statuses(await (await night([B])).run())).toEqual(["deferred", "rotated"]);
  });

  test("a budget goes to the most urgent, the rest are given a date, and renewals are free", async () => {
    const rate_limits = { per_domain: { count: 1, hours: 47 }, renewals_free: "Pebble" };
    const engine = await night(HOSTS, { rate_limits });
    for (const [index, system_name] of [B, C, A].entries()) {
      await engine.saveAsset({
        system_name,
        certificate_expiration: new Date(Date.now() + (10 + index) * DAY).toISOString(),
      });
    }
    const days = ({ renews_at }) => renews_at && Math.round((Date.parse(renews_at) - Date.now()) / DAY);
    expect((await engine.plan()).map((entry) => [entry.system_name, entry.status, days(entry)])).toEqual([
      [B, "due", undefined],
      [C, "deferred", 2],
      [A, "deferred", 4],
    ]);
    expect(statuses(await engine.run())).toEqual(["rotated", "deferred", "deferred"]);
    expect(statuses(await engine.rotate([B, C]))).toEqual(["rotated", "deferred"]);
    ahead = 2 * DAY;
    expect((await engine.run()).results[0]).toMatchObject({ system_name: C, status: "rotated" });
  });

  test("an order that fails gives its certificate back to the budget", async () => {
    const engine = await night([A], { rate_limits: { per_domain: { count: 1, hours: 168 } } });
    proxy.fault = ({ path }) => path === ORDER && problem(400, "malformed", "no");
    expect(statuses(await engine.run())).toEqual(["failed"]);
    proxy.fault = () => undefined;
    expect(statuses(await engine.run())).toEqual(["rotated"]);
  });
});
