import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { afterAll, beforeAll, expect, test, vi } from "vitest";
import { scratchFolder } from "../lab/cli.js";
import { startLab } from "../lab/lab.js";
import { startApi } from "./harness.js";

const WEB = "web.example.com";
const dir = scratchFolder();
let lab;
let api;

beforeAll(async () => {
  lab = await startLab({ dir, hosts: [{ name: WEB, key_type: "ec256" }] });
  const path = resolve("examples/plugins/nsupdate.mjs");
  const plugins = {
    own: { path, sha256: createHash("sha256").update(readFileSync(path)).digest("hex") },
    changed: { path, sha256: "0".repeat(64) },
  };
  const zones = [{ name: "acme.example.net", provider: "manual", polling_interval_seconds: 0.2 }];
  api = await startApi({ dir, config: { ...lab.config, plugins, dns: { ...lab.config.dns, zones } } });
  await api.request("POST", "/api/v1/assets", { as: "ADMIN", body: lab.assets[0] });
});
afterAll(async () => {
  await api?.close();
  await lab?.stop();
});

const get = async (path) => (await api.request("GET", path, { as: "DEVELOPER" })).body;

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
  expect(await get("/api/v1/dns/zones")).toMatchObject([{ name: "acme.example.net", status: "ok" }]);
});
