import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { runsIn } from "../../lib/cloud/runs.js";
import { scratchFolder } from "../lab/cli.js";
import { startDynamodb } from "../lab/dynamodb.js";
import { startApi } from "./harness.js";
import { config, host, pagesOf } from "./site.js";

const dir = scratchFolder();
const ASSETS = "/api/v1/assets";
const IMPORT = "/api/v1/inventory/import";
const TEAM = { role: "PRIVILEGED", names: ["*.a.example.com", "127.0.0.7"] };
const PIN = "ab".repeat(32);
const namesIn = (list) => list.map(({ system_name }) => system_name.replace(".example.com", ""));

describe.each(["sqlite", "dynamodb"])("on %s", (type) => {
  let api;
  let dynamodb;
  const send = (method, path, body?, as = "PRIVILEGED") => api.request(method, path, { as, body });
  const get = (path, as = "DEVELOPER") => api.request("GET", path, { as });
  const status = async (...asked) => (await send(...asked)).status;

  beforeAll(async () => {
    if (type === "dynamodb") {
      dynamodb = await startDynamodb();
      await dynamodb.createTables("api");
      for (const [name, value] of Object.entries(dynamodb.env)) vi.stubEnv(name, value);
    }
    const store = dynamodb ? { type, name: "api", region: dynamodb.env.AWS_REGION } : { type };
    api = await startApi({ dir, config: { ...config, store } });
    // As on AWS, jobs are only handed over.
    api.backend.start = async () => {};
  });
  afterAll(async () => {
    await api?.close();
    await dynamodb?.stop();
    vi.unstubAllEnvs();
  });

  test("an Ottr client adds, finds, changes and removes an asset", async () => {
    const body = host("ottr", {
      common_name: "Ottr.example.com",
      subject_alternative_name: [],
      ip_address: "10.0.0.1",
    });
    const made = await send("POST", ASSETS, body);
    expect(made.status).toBe(201);
    expect(made.body).toMatchObject({ origin: "API", certificate_expiration: "None", certificate_validation: "True" });
    expect((await get("/api/v1/search?ip_address=10.0.0.1&origin=API")).body).toEqual([made.body]);
    expect((await get("/api/v1/search?system_name=OTTR.example.com&data_center=x")).body).toEqual([]);

    await send("POST", `${made.headers.get("location")}/pause`, { reason: "moving" });
    const shown = (await get(made.headers.get("location"))).body;
    expect(shown.status.paused.reason).toBe("moving");
    const changed = await send("PUT", ASSETS, { ...shown, data_center: "DC1", ip_address: null });
    expect(changed.body).toEqual({ ...shown, data_center: "DC1", ip_address: undefined });
    expect((await send("POST", `${ASSETS}/ottr.example.com/resume`)).body.status).toBeUndefined();

    expect(await status("DELETE", `${ASSETS}/delete/ottr.example.com`)).toBe(204);
    expect(await status("DELETE", `${ASSETS}/delete/ottr.example.com`)).toBe(404);
    expect(await status("PUT", ASSETS, body)).toBe(404);
  });

  test("of several that create one asset, one succeeds", async () => {
    const statuses = await Promise.all(["1", "2", "3"].map((n) => status("POST", ASSETS, host("race", { group: n }))));
    expect(statuses.sort()).toEqual([201, 409, 409]);
  });

  test.each([
    [{ colour: "red" }, 'unknown key "colour"'],
    [{ common_name: "a b" }, "common_name"],
    [{ host_platform: null }, "host_platform: is required"],
    [{ address: "192.0.2.1" }, "may not be sent to 192.0.2.1"],
  ])("refuses %j", async (fields, message) => {
    const reply = await send("POST", ASSETS, host("bad", fields), "ADMIN");
    expect([reply.status, reply.body.detail]).toEqual([400, expect.stringContaining(message)]);
    expect((await get(`${ASSETS}/bad.example.com`)).status).toBe(404);
  });

  test("only an administrator decides which device is trusted", async () => {
    expect(await status("POST", ASSETS, host("fw", { certificate_validation: "no" }))).toBe(403);
    expect(await status("POST", ASSETS, host("fw", { device_fingerprint: PIN }))).toBe(403);
    expect(await status("POST", IMPORT, [host("fw", { certificate_validation: "False" })])).toBe(403);
    expect(await status("POST", ASSETS, host("fw", { device_fingerprint: PIN }), "ADMIN")).toBe(201);
    expect(await status("PUT", ASSETS, host("fw", { device_fingerprint: null }))).toBe(403);

    const flip = (prefix, word) => `${prefix}/v1/management/certificate-validation/${word}/fw.example.com`;
    expect(await status("PATCH", flip("/admin", "unset"), undefined, "ADMIN")).toBe(200);
    const kept = await send("PUT", ASSETS, host("fw", { certificate_validation: "True" }));
    expect(kept.body).toMatchObject({ certificate_validation: "False", device_fingerprint: PIN });
    expect(await status("PUT", ASSETS, host("fw", { address: "127.0.0.9" }))).toBe(403);
    await send("PATCH", flip("/api", "set"), undefined, "ADMIN");
    expect((await get(`${ASSETS}/fw.example.com`)).body.certificate_validation).toBe("True");
  });

  test("a caller with limited names neither sees nor touches anything else", async () => {
    const firewall = { host_platform: "panos", address: "127.0.0.7", binding: "portal" };
    const others = [host("x.b", firewall), host("mixed.a", { subject_alternative_name: ["y.b.example.com"] })];
    await send("POST", IMPORT, [...others, host("lodger.a", { address: "127.0.0.8" })]);
    expect(await status("POST", ASSETS, host("own.a", { ...firewall, binding: "own" }), TEAM)).toBe(201);

    for (const fields of [
      { common_name: "x.b.example.com" },
      { subject_alternative_name: ["*.example.com"] },
      { address: "x.b.example.com" },
      { verify_address: "127.0.0.8:443" },
      firewall,
    ]) {
      expect(await status("POST", ASSETS, host("new.a", fields), TEAM), JSON.stringify(fields)).toBe(403);
      expect(await status("PUT", ASSETS, { ...host("own.a", { host_platform: "panos" }), ...fields }, TEAM)).toBe(403);
      expect(await status("POST", IMPORT, [host("new.a", fields)], TEAM)).toBe(403);
    }
    expect(await status("PUT", ASSETS, host("mixed.a", { subject_alternative_name: null }), TEAM)).toBe(403);
    expect(await status("PUT", ASSETS, host("lodger.a", { address: null }), TEAM)).toBe(403);
    for (const name of ["x.b", "absent.b", "mixed.a"].map((each) => `${each}.example.com`)) {
      for (const [method, path, body] of [
        ["GET", `${ASSETS}/${name}`],
        ["GET", `${ASSETS}/${name}/history`],
        ["GET", `${ASSETS}/${name}/certificate`],
        ["GET", `/api/v1/delegations?system_name=${name}`],
        ["POST", `${ASSETS}/${name}/pause`, { reason: "no" }],
        ["POST", `${ASSETS}/${name}/resume`],
        ["DELETE", `${ASSETS}/delete/${name}`],
        ["POST", `/api/v1/certificate/rotate/${name}`],
        ["POST", `/api/v1/certificate/revoke/${name}`],
        ["DELETE", `/api/v1/certificate/revoke/${name}`],
        ["POST", "/api/v1/doctor", { assets: [name] }],
      ])
        expect(await status(method, path, body, TEAM), path).toBe(403);
    }
    for (const path of ["/api/v1/search", "/api/v1/plan", "/api/v1/inventory/export?format=json"])
      expect(namesIn((await get(path, TEAM)).body), path).toEqual(["lodger.a", "own.a"]);
    expect((await get("/metrics", TEAM)).text).toContain("certwheel_assets 2\n");
    const check = await send("POST", "/api/v1/check", undefined, TEAM);
    expect(check.body.assets).toEqual(["lodger.a.example.com", "own.a.example.com"]);
    const fleet = await send("POST", "/api/v1/check");
    expect((await get(fleet.headers.get("location"), TEAM)).status).toBe(404);
    expect((await get("/api/v1/jobs", TEAM)).body).toEqual([check.body]);
  });

  test("an import is previewed, names its bad rows, and stores all or nothing", async () => {
    const head = "system_name,host_platform,address,data_center\ni1.example.com,linux,,IMP\n";
    const bad = await send("POST", IMPORT, `${head}i2.example.com,linux,192.0.2.1,IMP\ni3.example.com,,,IMP\n`);
    expect(bad.body.errors).toMatchObject([{ line: 4, field: "host_platform" }]);
    const refused = await send("POST", IMPORT, `${head}i2.example.com,linux,192.0.2.1,IMP\n`);
    expect(refused.body.errors).toMatchObject([{ line: 3, field: "address" }]);
    const preview = await send("POST", `${IMPORT}?dry_run=true`, head);
    expect(preview.body).toMatchObject({ added: 1, changes: [{ system_name: "i1.example.com", line: 2 }] });
    expect((await get("/api/v1/search?data_center=IMP")).body).toEqual([]);
    expect((await send("POST", IMPORT, head)).body).toEqual({ ...preview.body, dry_run: false });
    const again = await send("POST", IMPORT, (await get("/api/v1/inventory/export")).text, "ADMIN");
    expect(again.body).toMatchObject({ added: 0, updated: 0, changes: [] });
  });

  test("pages add up to the whole list, and expiry filters as in Ottr", async () => {
    const inDays = (days) => new Date(Date.now() + days * 86_400_000).toISOString().slice(0, 19);
    const rows = [-1, 5, 29, 31, 80].map((days, n) => host(`p${n}`, { certificate_expiration: inDays(days) }));
    await send("POST", IMPORT, rows);
    expect(namesIn((await get("/api/v1/search?days_until_expiration=30")).body)).toEqual(["p0", "p1", "p2"]);
    for (const path of ["/api/v1/search", "/api/v1/plan"]) {
      const pages = await pagesOf(api, `${path}?limit=2`);
      expect(Math.max(...pages.map((page) => page.length))).toBe(2);
      expect(namesIn(pages.flat()).sort()).toEqual(namesIn((await get(path)).body).sort());
    }
    expect((await get("/metrics")).text).toContain('certwheel_assets_in_trouble{kind="expired"} 1\n');
  });

  test("a malformed item hides no other, and is counted", async () => {
    await api.wiring.store.put("assets", "broken.example.com", { system_name: "broken.example.com" }, undefined);
    expect((await get("/api/v1/search")).headers.get("certwheel-malformed")).toBe("1");
    expect(await status("DELETE", `${ASSETS}/delete/broken.example.com`)).toBe(204);
  });

  test("a rotation that runs elsewhere is followed through the store", async () => {
    const system_name = "far.example.com";
    const { body: asset } = await send("POST", ASSETS, host("far"));
    const started = await send("POST", `/api/v1/certificate/rotate/${system_name}`);
    expect(started.status).toBe(204);
    const progress = async () => (await get(started.headers.get("location"))).body;
    const { id: run, status: first } = await progress();
    expect(first).toBe("queued");

    const { records, store } = api.wiring;
    const common = { certificate_authority: "lets_encrypt" };
    const attempt = { ...common, id: "1", system_name, run, reason: "requested", stages: [], warnings: [] };
    await records
      .attempts(system_name)
      .put("1", { ...attempt, status: "running", started_at: new Date().toISOString() });
    const staged = {
      staging: "1",
      asset,
      platform: "linux",
      device: "far:22",
      names: [],
      key_type: "ec256",
      notes: {},
    };
    await records.progress.put(system_name, { ...common, ...staged, phase: "staging", csr: "CSR" });
    expect(await progress()).toMatchObject({ status: "running", stage: "issue" });
    await runsIn(store).saveOutcomes(run, [{ system_name, status: "rotated" }], Date.now());
    expect(await progress()).toMatchObject({ status: "succeeded", outcome: { status: "rotated" } });
    expect((await get(`${ASSETS}/${system_name}/history`)).body).toMatchObject([{ run }]);
  });
});
