import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { afterAll, beforeAll, expect, test, vi } from "vitest";
import { hex, scratchFolder } from "../lab/cli.js";
import { startLab } from "../lab/lab.js";
import { requestFor } from "../model/certificates.js";
import { startApi } from "./harness.js";
import { pagesOf } from "./site.js";

const [WEB, SHOP, KIOSK] = ["web", "shop", "kiosk"].map((name) => `${name}.example.com`);
const ZONE = "acme.example.net";
const dir = scratchFolder();
let lab;
let api;

beforeAll(async () => {
  lab = await startLab({ dir, hosts: [WEB, SHOP].map((name) => ({ name, key_type: "ec256" })) });
  const path = resolve("examples/plugins/nsupdate.mjs");
  const plugins = {
    own: { path, sha256: createHash("sha256").update(readFileSync(path)).digest("hex") },
    changed: { path, sha256: "0".repeat(64) },
  };
  const zones = [
    { name: ZONE, provider: "manual", polling_interval_seconds: 0.05 },
    { ...lab.config.dns.zones[0], name: "absent.example.net" },
  ];
  const policies = { web: { names: ["*.example.com"], allow: { roles: ["DEVELOPER"] } } };
  api = await startApi({
    dir,
    config: { ...lab.config, plugins, api: { policies }, dns: { ...lab.config.dns, zones } },
  });
  for (const body of lab.assets) await api.request("POST", "/api/v1/assets", { as: "ADMIN", body });
});
afterAll(async () => {
  await api?.close();
  await lab?.stop();
});

const get = async (path, as = "DEVELOPER") => (await api.request("GET", path, { as })).body;
const start = async (path, body, as = "ADMIN") =>
  (await api.request("POST", path, { as, body })).headers.get("location");
const soon = (look) => vi.waitUntil(look, { timeout: 30_000, interval: 20 });
const create = ({ name, value }) => lab.bind.update(`add ${name} 1 TXT "${value}"`);
async function ended(path, as = "ADMIN") {
  await api.backend.idle();
  return get(path, as);
}

test("lists the provider types with their secret fields, and a plugin's only if it loads", async () => {
  const types = await get("/api/v1/dns-providers/types");
  const { fields } = types.find(({ type }) => type === "powerdns");
  expect(fields).toContainEqual(expect.objectContaining({ name: "api_key", secret: true, required: true }));
  expect(types.filter(({ plugin }) => plugin)).toMatchObject([{ plugin: "own", type: "nsupdate" }]);
});

test("an attended rotation shows its manual record and waits for it; any other is deferred", async () => {
  const rotate = async (query) =>
    (await api.request("POST", `/api/v1/certificate/rotate/${WEB}${query}`, { as: "ADMIN" })).headers.get("location");
  const unattended = await rotate("");
  await api.backend.idle();
  expect((await get(unattended)).status).toBe("deferred");

  const attended = await rotate("?attended=true");
  const record = await vi.waitUntil(async () => (await get("/api/v1/dns/manual-records"))[0], { timeout: 30_000 });
  expect(record).toMatchObject({ ordered_for: WEB, seen: false });
  await lab.bind.update(`add ${record.name} 1 TXT "${record.value}"`);
  await api.backend.idle();
  expect((await get(attended)).status).toBe("succeeded");
  expect((await lab.served(WEB)).authorized).toBe(true);
  expect(await get("/api/v1/dns/zones")).toMatchObject([{ name: ZONE, status: "ok" }, { status: "unused" }]);
});

test("shows the chain that is served, and the recorded one once there is no handshake", async () => {
  const chainOf = (name) => get(`/api/v1/assets/${name}/chain`);
  const live = await chainOf(WEB);
  const leaf = { fingerprint: hex((await lab.served(WEB)).fingerprint), names: [WEB], key: "ec256" };
  expect(live).toMatchObject({ source: "handshake", matches_record: true, certificates: { 0: leaf } });
  expect([live.problem, live.certificates[0].issuer]).toEqual([undefined, live.certificates[1].subject]);
  expect(await chainOf(SHOP)).toMatchObject({ source: "handshake", problem: expect.stringContaining("self-signed") });

  const point = (system_name, verify_address) =>
    api.request("PUT", "/api/v1/assets", { as: "ADMIN", body: { system_name, verify_address } });
  await Promise.all([WEB, SHOP].map((name) => point(name, "127.0.0.1:1")));
  const problem = expect.stringContaining("no TLS handshake with 127.0.0.1:1");
  const [{ finished_at }] = await get(`/api/v1/assets/${WEB}/history`);
  expect(await chainOf(WEB)).toEqual({
    source: "record",
    seen_at: finished_at,
    problem,
    certificates: live.certificates,
  });
  expect(await chainOf(SHOP)).toEqual({ source: "none", problem, certificates: [] });
  for (const { system_name, verify_address } of lab.assets) await point(system_name, verify_address);
});

test("one job rotates several, and tells a limited caller of each record and each outcome as it comes", async () => {
  const as = { role: "PRIVILEGED", names: ["*.example.com", "127.0.0.0/8"] };
  const body = { system_name: "lost.example.com", host_platform: "linux", profile: "absent" };
  await api.request("POST", "/api/v1/assets", { as, body });
  const path = await start(
    "/api/v1/rotate",
    { assets: [body.system_name, SHOP, SHOP.toUpperCase()], attended: true },
    as,
  );
  const waiting = await soon(async () => {
    const job = await get(path, as);
    return job.manual_records && job.counts.failed > 0 && job;
  });
  expect(waiting).toMatchObject({ status: "running", manual_records: [{ ordered_for: SHOP, seen: false }] });
  expect(await get(`${path}/results`, as)).toMatchObject([{ system_name: body.system_name, status: "failed" }]);

  await create(waiting.manual_records[0]);
  const job = await ended(path, as);
  expect(job).toMatchObject({ status: "failed", assets: [body.system_name, SHOP], counts: { rotated: 1, failed: 1 } });
  expect([job.outcome, job.manual_records]).toEqual([undefined, undefined]);
  expect(await pagesOf(api, `${path}/results?limit=1`, as)).toMatchObject([
    [{ status: "failed" }],
    [{ status: "rotated" }],
  ]);
  expect((await lab.served(SHOP)).authorized).toBe(true);
  expect(await get("/api/v1/runs?limit=1")).toMatchObject([{ id: job.id, counts: job.counts }]);
  expect(await get(`/api/v1/fleet/${SHOP}`)).toMatchObject({ state: "ok" });
  expect(await get(`/api/v1/jobs?asset=${SHOP}&type=rotate`)).toEqual([job]);
  expect(await get(`/api/v1/jobs?asset=${SHOP}&type=check`)).toEqual([]);
});

test.each([
  [[], 400],
  [Array(1001).fill(WEB), 400],
  [[WEB, "absent.example.com"], 404],
  [[WEB, SHOP], 403],
])("starts no rotation if the list of assets is bad (%#)", async (assets, status) => {
  const as = { role: "PRIVILEGED", names: [WEB, "absent.example.com"] };
  expect((await api.request("POST", "/api/v1/rotate", { as, body: { assets } })).status).toBe(status);
  expect(await get("/api/v1/jobs", as)).toEqual([]);
});

test("tests a zone in a job, which succeeds, is deferred or fails", async () => {
  const testOf = (zone) => `/api/v1/dns/zones/${zone}/test`;
  const error = (part) => ({ message: expect.stringContaining(part) });
  expect(await ended(await start(testOf(ZONE)))).toMatchObject({ status: "deferred", error: error("is manual") });
  expect(await ended(await start(testOf("absent.example.net")))).toMatchObject({
    status: "failed",
    error: error("absent"),
  });
  const path = await start(testOf(ZONE.toUpperCase()), { attended: true });
  await create(await soon(async () => (await get(path)).manual_records?.[0]));
  expect(await ended(path)).toMatchObject({
    type: "dns_test",
    zone: ZONE,
    status: "succeeded",
    seen_after_ms: expect.any(Number),
  });
  expect((await api.request("POST", testOf("other.example.net"), { as: "ADMIN" })).status).toBe(404);
  expect((await api.request("POST", testOf(ZONE), { as: { role: "ADMIN", names: ["*"] } })).status).toBe(403);
});

test("an attended order shows its manual record and is signed; any other waits", async () => {
  await lab.bind.delegate([KIOSK]);
  const order = (attended) => start("/api/v1/orders", { policy: "web", csr: requestFor([KIOSK]), attended });
  expect(await ended(await order(undefined))).toMatchObject({ status: "waiting" });
  const path = await order(true);
  await create(await soon(async () => (await get(path, "ADMIN")).manual_records?.[0]));
  const signed = await ended(path);
  expect([signed.status, signed.manual_records]).toEqual(["issued", undefined]);
});

test("finds a domain's zone through the config's resolvers", async () => {
  const detect = (domain) => get(`/api/v1/dns/detect?domain=${domain}`);
  expect(await detect(WEB)).toEqual({ zone: "example.com", name_servers: [expect.any(String)], providers: [] });
  expect(await detect("not%20a%20name")).toMatchObject({ status: 400, errors: [{ field: "domain" }] });
  expect(await detect("example.org")).toMatchObject({ status: 404, fix: "Check its spelling." });
});
