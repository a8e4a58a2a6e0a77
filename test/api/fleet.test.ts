import { randomUUID } from "node:crypto";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { PATIENCE_MS, SMALL_FLEET, STALE_MS, TOO_OLD_MS } from "../../lib/api/fleet/keeper.js";
import { CHANGES_KEPT } from "../../lib/engine/changes.js";
import { openEngine } from "../../lib/engine/engine.js";
import { wire } from "../../lib/engine/wiring.js";
import { DAY, HOUR, systemClock } from "../../lib/runtime/clock.js";
import { scratchFolder } from "../lab/cli.js";
import { startApi } from "./harness.js";
import { config, host, pagesOf } from "./site.js";

const dir = scratchFolder();
const NOW = Date.parse("2027-03-01T12:00:00Z");
const TEAM = { role: "PRIVILEGED", names: ["*.a.example.com"] };
const inDays = (days) => ({ certificate_expiration: new Date(NOW + days * DAY).toISOString().slice(0, 19) });
const namesIn = (list) => list.map(({ system_name }) => system_name.replace(".example.com", ""));
const many = (count, more = inDays(60)) => Array.from({ length: count }, (_, index) => host(`h${index}`, more));

/** An API with a store of its own. Its clock stands still, but for `tick` at each look. */
async function site(assets, more = {}) {
  const clock = { ...systemClock, time: NOW, tick: 0, now: () => (clock.time += clock.tick) };
  const store = { type: "sqlite", path: `${randomUUID()}.db` };
  const api = await startApi({ dir, clock, config: { ...config, store, ...more } });
  const send = (method, path, body?, as = "PRIVILEGED") => api.request(method, `/api/v1${path}`, { as, body });
  const get = async (path, as = "DEVELOPER") => (await send("GET", path, undefined, as)).body;
  const write = (asset) => api.wiring.store.put("assets", asset.system_name, asset, undefined);
  expect((await send("POST", "/inventory/import", JSON.stringify(assets))).status).toBe(200);
  return { ...api, clock, send, get, write };
}

describe("a fleet with an asset in each state", () => {
  let api;
  const listed = async (query, as?) => namesIn((await api.get(`/fleet?${query}`, as)).items);

  beforeAll(async () => {
    api = await site([
      host("ok.a", { ...inDays(89), data_center: "Oslo", ip_address: "10.9.8.7" }),
      host("shared.a", { ...inDays(90), subject_alternative_name: ["shop.b.example.com"], address: "127.0.0.9:2222" }),
      host("expired.a", inDays(-0.1)),
      host("failing", inDays(70)),
      host("blocked", { ...inDays(71), profile: "absent" }),
      host("drift", inDays(72)),
      host("risk", inDays(73)),
      host("paused", inDays(74)),
      host("due", { host_platform: "Linux", profile: "linux" }),
    ]);
    await api.write({ system_name: "Garbled.a.example.com", host_platform: "linux" });
    await api.send("POST", "/assets/risk.example.com/pause", { reason: "for good" });
    await api.send("POST", "/assets/paused.example.com/pause", { reason: "move", until: "2027-03-02T00:00:00Z" });
    const observed = { at: new Date(NOW).toISOString(), drift: [{ kind: "unreachable", message: "no answer" }] };
    await api.wiring.inventory.updateStatus("drift.example.com", () => ({ observed }));
    api.clock.tick = 1;
    await api.send("POST", "/certificate/rotate/failing.example.com");
    await api.backend.idle();
    api.clock.tick = 0;
  });
  afterAll(() => api.close());

  test("gives each its state, and its cause and fix if it needs a person", async () => {
    const { total, items } = await api.get("/fleet?sort=state");
    const [{ error }] = await api.get("/assets/failing.example.com/history");
    expect(total).toBe(10);
    expect(items.map(({ state, problem }, index) => [namesIn(items)[index], state, problem])).toEqual([
      ["expired.a", "expired", { message: "Its certificate has expired.", fix: "Rotate it." }],
      ["failing", "failing", { message: error.message, fix: error.fix }],
      ["Garbled.a", "blocked", expect.objectContaining({ message: expect.stringContaining("normal form") })],
      ["blocked", "blocked", expect.objectContaining({ fix: expect.stringContaining("Add profiles.absent") })],
      ["drift", "drift", { message: "no answer", fix: expect.stringContaining("verify_address") }],
      ["risk", "at_risk", { message: "It is paused until after its certificate expires." }],
      ["paused", "paused", undefined],
      ["due", "due", undefined],
      ["ok.a", "ok", undefined],
      ["shared.a", "ok", undefined],
    ]);
    for (const row of items) expect(await api.get(`/fleet/${row.system_name}`)).toMatchObject(row);
  });

  test("says why and when one renews", async () => {
    expect(await api.get("/fleet/OK.a.example.com")).toMatchObject({
      reason: "not due until 2027-04-29",
      expires: "2027-05-29T12:00:00.000Z",
      renews_at: "2027-04-29T12:00:00.000Z",
      certificate_authority: "lets_encrypt",
      risks: [],
    });
    expect((await api.get("/fleet/risk.example.com")).risks).toHaveLength(1);
    expect((await api.get("/fleet/absent.example.com")).status).toBe(404);
    expect((await api.get("/fleet/a_%20b")).status).toBe(400);
  });

  test.each([
    ["q=OSLO", ["ok.a"]],
    ["q=9.8.7", ["ok.a"]],
    ["q=:2222", ["shared.a"]],
    ["q=shop.B", ["shared.a"]],
    ["q=.*", []],
    ["state=attention", ["expired.a", "failing", "blocked", "drift", "risk", "Garbled.a"]],
    ["state=ok&q=shared", ["shared.a"]],
    ["host_platform=Linux", ["due"]],
    ["certificate_authority=lets_encrypt&limit=2", ["expired.a", "failing"]],
    ["certificate_authority=other", []],
    ["expires_from=2027-05-14&expires_to=2027-05-29", ["paused", "ok.a"]],
    ["expires_to=2027-03-01", ["expired.a"]],
    ["order=desc&offset=7", ["expired.a", "Garbled.a", "due"]],
    ["sort=system_name&order=desc&limit=2", ["shared.a", "risk"]],
    ["sort=renews_at&limit=2", ["failing", "drift"]],
    ["sort=host_platform&limit=2", ["due", "blocked"]],
    ["offset=10", []],
  ])("lists for %s", async (query, names) => {
    expect(await listed(query)).toEqual(names);
  });

  test.each(["limit=201", "offset=-1", "state=well", "sort=age", "expires_to=2027-02-30", "q=a%0Ab", "qq=a"])(
    "refuses %s, and names the field",
    async (query) => {
      expect(await api.get(`/fleet?${query}`)).toMatchObject({ status: 400, errors: [{ field: query.split("=")[0] }] });
    },
  );

  test("sums it up, with the worst first and each expiry on its day", async () => {
    const { total, states, attention, expiries, platforms, authorities } = await api.get("/overview");
    expect([total, attention.total]).toEqual([10, 6]);
    expect(Object.values(states)).toEqual([1, 1, 2, 1, 1, 1, 0, 1, 2]);
    expect(namesIn(attention.items)).toEqual(["expired.a", "failing", "blocked", "Garbled.a", "drift", "risk"]);
    expect(expiries).toMatchObject({ expired: 1, later: 0, unknown: 2, days: { length: 91 } });
    expect([expiries.days[0], expiries.days[89]]).toEqual([
      { date: "2027-03-01", count: 0 },
      { date: "2027-05-29", count: 1 },
    ]);
    expect(platforms).toEqual([
      { name: "linux", count: 8 },
      { name: "Linux", count: 1 },
    ]);
    expect(authorities).toEqual([{ name: "lets_encrypt", count: 8 }]);
  });

  test("shows a limited caller its own assets alone, in the counts too", async () => {
    expect(await listed("", TEAM)).toEqual(["expired.a", "ok.a"]);
    expect(await api.get("/overview", TEAM)).toMatchObject({
      total: 2,
      states: { blocked: 0 },
      attention: { total: 1 },
    });
    const paths = ["fleet/due.example.com", "fleet/shared.a.example.com", "assets/due.example.com/chain", "runs"];
    for (const path of paths) expect((await api.get(`/${path}`, TEAM)).status, path).toBe(403);
    expect((await api.get("/fleet/Garbled.a.example.com", TEAM)).status).toBe(404);
  });

  test("offers what the routing and the config know", async () => {
    expect(await api.get("/choices")).toEqual({
      host_platforms: expect.arrayContaining(["linux", "panos"]),
      profiles: ["linux", "panos"],
      certificate_authorities: ["lets_encrypt"],
      key_types: expect.arrayContaining(["ec256"]),
    });
  });
});

describe("a CA's budget", () => {
  const rate_limits = { orders: { count: 2, hours: 48 }, per_domain: { count: 50, hours: 100 } };
  const certificate_authorities = {
    lets_encrypt: { ...config.certificate_authorities.lets_encrypt, rate_limits, fallback: [] },
  };
  const { directory } = certificate_authorities.lets_encrypt;

  test("defers those that it has no room for, in the list and in one asset's reply alike", async () => {
    const api = await site(many(3, {}), { certificate_authorities });
    onTestFinished(api.close);
    const { items } = await api.get("/fleet");
    expect(items.map(({ state }) => state)).toEqual(["due", "due", "deferred"]);
    expect(await api.get("/fleet/h2.example.com")).toMatchObject(items[2]);
    await api.wiring.records.budgets(directory).put("orders", { full_at: NOW + 48 * HOUR }, undefined);
    expect((await api.get("/fleet/h0.example.com")).reason).toContain("new orders is spent");
  });

  test("is shown with what is left, and without domains to a limited caller", async () => {
    const api = await site([], { certificate_authorities });
    onTestFinished(api.close);
    const budgets = async (as?) => (await api.get("/certificate-authorities", as))[0].budgets;
    expect(await budgets()).toEqual([
      { what: "new orders", limit: 2, remaining: 2, hours: 48 },
      { what: "each registered domain", limit: 50, remaining: 50, hours: 100 },
    ]);
    const { records } = api.wiring;
    for (const [key, hours] of Object.entries({
      orders: 24,
      "domain example.com": 99,
      "domain old.example": -1,
      "names 0": 5,
    }))
      await records.budgets(directory).put(key, { full_at: NOW + hours * HOUR }, undefined);
    await records.waits(directory).put("all", { until: NOW + HOUR, message: "too many for example.com" }, undefined);
    expect(await budgets()).toMatchObject([
      { what: "example.com", remaining: 0 },
      { what: "new orders", remaining: 1, full_at: "2027-03-02T12:00:00.000Z" },
    ]);
    const limited = await api.get("/certificate-authorities", TEAM);
    expect(limited).toMatchObject([{ budgets: [{ remaining: 1 }], wait: { until: "2027-03-01T13:00:00.000Z" } }]);
    expect(JSON.stringify(limited)).not.toContain("example.com");
    api.clock.time += HOUR;
    expect((await api.get("/certificate-authorities"))[0].wait).toBeUndefined();
  });
});

describe("how fresh it is", () => {
  const LARGE = SMALL_FLEET + 1;

  test("a small fleet shows at once what another tool wrote", async () => {
    const api = await site(many(1));
    onTestFinished(api.close);
    expect((await api.get("/fleet")).total).toBe(1);
    await api.write(host("new"));
    expect((await api.get("/fleet")).total).toBe(2);
  });

  test("a large one shows every change of certwheel's at once, another process's too, without being read again", async () => {
    const api = await site(many(LARGE));
    const other = await openEngine(api.wiring.config, { clock: api.clock });
    onTestFinished(() => Promise.all([api.close(), other.close()]));
    const { as_of } = await api.get("/overview");
    api.clock.tick = 1;
    const stateOf = async (name) => {
      const page = await api.get(`/fleet?q=${name}.example`);
      expect(page.as_of).toBe(as_of);
      return page.items[0]?.state;
    };
    await api.send("POST", "/assets", host("saved"));
    expect(await stateOf("saved")).toBe("due");
    await api.send("POST", "/inventory/import", JSON.stringify([host("h1", inDays(-1))]));
    expect(await stateOf("h1")).toBe("expired");
    await api.send("DELETE", "/assets/delete/h2.example.com");
    expect(await stateOf("h2")).toBeUndefined();
    await other.pause(["h3.example.com"], { reason: "move", until: new Date(NOW + DAY) });
    expect(await stateOf("h3")).toBe("paused");
    await other.rotate(["h4.example.com"]);
    expect(await stateOf("h4")).toBe("failing");
    await api.send("PUT", "/assets", host("h5", { verify_address: "127.0.0.1:1" }));
    await other.check(["h5.example.com"]);
    expect(await stateOf("h5")).toBe("drift");

    await api.send("POST", "/inventory/import", JSON.stringify(many(CHANGES_KEPT + 1, inDays(-1))));
    expect((await api.get("/fleet?state=expired")).total).toBe(CHANGES_KEPT + 1);
    await other.saveAsset(host("last"));
    expect((await api.get("/fleet?q=last")).total).toBe(1);
  });

  test("a large one is served as it was while it is read again, unless that was long ago", async () => {
    const api = await site(many(LARGE));
    onTestFinished(api.close);
    const total = async () => (await api.get("/overview")).total;
    expect(await Promise.all([total(), total()])).toEqual([LARGE, LARGE]);
    await api.write(host("first"));
    api.clock.time += STALE_MS;
    expect(await total()).toBe(LARGE);
    await api.backend.idle();
    expect(await total()).toBe(LARGE + 1);
    await api.write(host("second"));
    api.clock.time += TOO_OLD_MS;
    expect(await total()).toBe(LARGE + 2);
  });

  test("where nothing runs between requests, each takes the reading further, though the store is opened anew", async () => {
    const api = await site(many(LARGE));
    onTestFinished(api.close);
    const { backend, clock } = api;
    backend.inBackground = undefined;
    async function rewired() {
      const before = backend.wiring;
      backend.wiring = await wire(before.config, { clock });
      // The callers' tokens are read through the first.
      if (before !== api.wiring) await before.close();
      return api.send("GET", "/overview");
    }
    onTestFinished(() => api.wiring.close());
    clock.tick = PATIENCE_MS / 400;
    let reply = await rewired();
    expect([reply.status, reply.headers.get("retry-after")]).toEqual([503, "1"]);
    for (let asked = 0; asked < 5 && reply.status === 503; asked++) reply = await rewired();
    expect(reply.body.total).toBe(LARGE);

    await api.write(host("new"));
    clock.time += STALE_MS;
    const totals = [];
    while (totals.length < 6) totals.push((await rewired()).body.total);
    expect([totals[0], totals.at(-1)]).toEqual([LARGE, LARGE + 1]);
  });
});

describe("runs", () => {
  test("are listed newest first, whoever did them, for 30 days", async () => {
    const api = await site([host("web", { verify_address: "127.0.0.1:1" }), host("later", inDays(80))]);
    const cli = await openEngine(api.wiring.config, { clock: api.clock, actor: { name: "root", via: "cli" } });
    onTestFinished(() => Promise.all([api.close(), cli.close()]));
    api.clock.tick = 1;
    const { id } = await cli.run();
    const check = await api.send("POST", "/check", { assets: ["web.example.com"] }, { role: "ADMIN", name: "ops" });
    await api.backend.idle();
    await api.backend.startRun();
    await api.backend.idle();
    const counts = { rotated: 0, failed: 1, deferred: 0, skipped: 1 };
    expect(await pagesOf(api, "/api/v1/runs?limit=2")).toMatchObject([
      [
        { topic: "run", by: "schedule", counts },
        { id: check.body.id, topic: "check", by: "token:ops", counts: { failed: 1, skipped: 0 } },
      ],
      [{ id, topic: "run", by: "root", counts, failed: ["web.example.com"] }],
    ]);
    api.clock.time += 30 * DAY;
    expect(await api.get("/runs")).toEqual([]);
    await cli.run();
    expect((await api.wiring.store.page("run-log")).items).toHaveLength(1);
  });

  test("end as they would have when their summary cannot be stored", async () => {
    const api = await site([host("later", inDays(80))]);
    onTestFinished(api.close);
    const { store } = api.wiring;
    const put = store.put.bind(store);
    store.put = (collection, ...rest) =>
      collection === "run-log" ? Promise.reject(new Error("full")) : put(collection, ...rest);
    await api.backend.startRun();
    await api.backend.idle();
    expect(await api.get("/jobs?type=run")).toMatchObject([{ status: "succeeded", counts: { skipped: 1 } }]);
    expect(await api.get("/runs")).toEqual([]);
  });
});

describe("a refusal names the field to blame", () => {
  let api;
  beforeAll(async () => {
    api = await site([host("web.a"), host("shared.a", { subject_alternative_name: ["shop.b.example.com"] })]);
  });
  afterAll(() => api.close());

  const ROWS = [
    ["system_name", { system_name: "not a name" }],
    ["system_name", { system_name: "" }],
    ["system_name", { system_name: "short" }],
    ["system_name", { system_name: "web.b.example.com" }, TEAM],
    ["host_platform", { host_platform: "" }],
    ["common_name", { common_name: "x.b.example.com" }, TEAM],
    ["subject_alternative_name", { subject_alternative_name: ["ok.example.com", "short"] }],
    ["subject_alternative_name", { subject_alternative_name: ["*.a.example.com"] }],
    ["subject_alternative_name", { subject_alternative_name: [{}] }],
    ["address", { address: "web.example.com:0" }],
    ["address", { address: "web.example.org" }],
    ["verify_address", { verify_address: "a b" }],
    ["key_type", { key_type: "dsa" }],
    ["certificate_expiration", { certificate_expiration: "soon" }],
    ["certificate_validation", { certificate_validation: false }],
    ["device_fingerprint", { device_fingerprint: "ab" }],
    ["data_center", { data_center: "x".repeat(256) }],
  ];

  test.each(ROWS)("%s for %j, saved or imported", async (field, change, as = "PRIVILEGED") => {
    const asset = host("new.a", change);
    const message = expect.stringMatching(/\w/);
    const inField = expect.toBeOneOf([field, `${field}.0`]);
    expect((await api.send("POST", "/assets", asset, as)).body.errors).toEqual([{ field: inField, message }]);
    const file = [host("good.a"), asset].map((row) => JSON.stringify(row)).join("\n");
    for (const query of ["", "?dry_run=true"])
      expect((await api.send("POST", `/inventory/import${query}`, file, as)).body.errors).toEqual([
        { line: 2, field, message },
      ]);
  });

  test.each([
    ["POST", host("web.a"), 409, "system_name"],
    ["PUT", host("absent.a"), 404, "system_name"],
    ["PUT", host("shared.a"), 403, "system_name"],
    ["PUT", host("web.a", { adress: "x" }), 400, "adress"],
    ["POST", { host_platform: "linux" }, 400, "system_name"],
    ["POST", { system_name: "new.a.example.com" }, 400, "host_platform"],
  ])("%s of %j", async (method, body, status, field) => {
    expect((await api.send(method, "/assets", body, TEAM)).body).toMatchObject({ status, errors: [{ field }] });
  });

  test.each([
    ["system_name,host_platform\nshared.a.example.com,linux\n", { line: 2, field: "system_name" }],
    ["system_name\n\nnew.a.example.com\n", { line: 3, field: "host_platform" }],
    ["system_name,os_version\nweb.a.example.com,1\nweb.a.example.com,2\n", { line: 3, field: "system_name" }],
  ])("in the file %j", async (file, error) => {
    expect((await api.send("POST", "/inventory/import", file, TEAM)).body.errors).toMatchObject([error]);
  });
});
