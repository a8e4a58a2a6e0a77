import fc from "fast-check";
import { afterAll, beforeAll, expect, test } from "vitest";
import { callerAddress } from "../../lib/api/local/forwarding.js";
import { MAX_EXAMINED } from "../../lib/api/paging.js";
import { routes } from "../../lib/api/routes/index.js";
import { scratchFolder } from "../lab/cli.js";
import { createMemoryStore } from "../model/memory-store.js";
import { checkReply, startApi } from "./harness.js";
import { config, host } from "./site.js";

const dir = scratchFolder();
const as = "ADMIN";
let api;

beforeAll(async () => {
  api = await startApi({ dir, config });
  api.backend.start = async () => {};
});
afterAll(() => api.close());

test("refuses a wrong method, a deep or large body and a long URL", async () => {
  const wrong = await api.request("DELETE", "/api/v1/assets");
  expect([wrong.status, wrong.headers.get("allow")]).toEqual([405, "POST, PUT"]);
  expect((await api.request("GET", "/api/v2")).status).toBe(404);
  const post = (body) => api.request("POST", "/api/v1/assets", { as, body });
  expect((await post("[".repeat(17))).body.detail).toContain("nested");
  expect((await post(" ".repeat(257 << 10))).status).toBe(413);
  expect((await api.request("GET", `/api/v1/search?origin=${"a".repeat(9000)}`, { as })).status).toBe(414);
});

test("each caller and address has its own rate, and health checks are counted apart", async () => {
  let now = Date.now();
  const limits = { caller_per_minute: 2, anonymous_per_minute: 2 };
  const limited = await startApi({
    dir,
    config: { api: { limits } },
    clock: { now: () => now },
    store: createMemoryStore(),
  });
  const thrice = async (path, options) => {
    const statuses = [];
    while (statuses.length < 3) statuses.push((await limited.request("GET", path, options)).status);
    return statuses;
  };
  expect(await thrice("/api/v1/search", { as })).toEqual([200, 200, 429]);
  expect(await thrice("/api/v1/search", { as: "DEVELOPER" })).toEqual([200, 200, 429]);
  expect(await thrice("/api/v1/search", { from: "2001:db8::1" })).toEqual([401, 401, 429]);
  expect(await thrice("/api/v1/search", { from: "2001:db8::2" })).toEqual([429, 429, 429]);
  expect(await thrice("/docs")).toEqual([200, 200, 429]);
  expect(await thrice("/healthz")).toEqual([200, 200, 200]);
  now += 1000 * Number((await limited.request("GET", "/api/v1/search", { as })).headers.get("retry-after"));
  expect(await thrice("/api/v1/search", { as })).toEqual([200, 429, 429]);
  await limited.close();
});

test.each([
  ["192.0.2.1", "198.51.100.1", "192.0.2.1"],
  ["::ffff:10.0.0.1", "203.0.113.9, 198.51.100.1:4000, 10.0.0.2", "198.51.100.1"],
  ["10.0.0.1", "[2001:db8::1]:4000", "2001:db8::1"],
  ["10.0.0.1", "198.51.100.1, nonsense", "10.0.0.1"],
])("from %s, forwarded for %s, the caller is %s", (peer, header, caller) => {
  expect(callerAddress(peer, () => header, ["10.0.0.0/24"])).toBe(caller);
});

test("a page reads a bounded part of the inventory, and a reply too large to deliver is refused", async () => {
  const large = await startApi({ dir, config: { ...config, store: { type: "sqlite", path: "large.db" } } });
  const body = Array.from({ length: MAX_EXAMINED + 1 }, (_, n) => host(`h${n}`));
  await large.request("POST", "/api/v1/inventory/import", { as, body });
  const none = await large.request("GET", "/api/v1/search?origin=none&limit=10", { as });
  expect([none.body, none.headers.has("link")]).toEqual([[], true]);
  large.backend.maxReplyBytes = 100_000;
  for (const path of ["/api/v1/search", "/api/v1/plan"]) {
    expect((await large.request("GET", path, { as })).body.fix).toContain("limit");
    expect((await large.request("GET", `${path}?limit=100`, { as })).body).toHaveLength(100);
  }
  await large.close();
});

test("the document has every route, and a reply that strays from it is caught", async () => {
  const { body: document, text } = await api.request("GET", "/openapi.json");
  expect(Object.values(document.paths).flatMap(Object.keys)).toHaveLength(routes.length);
  for (const [, kind, name] of text.matchAll(/"\$ref":"#\/(?:components\/(\w+)\/)?([^"]*)"/g))
    expect(document.components[kind]?.[name], name).toBeDefined();
  const headers = new Headers({ "content-type": "application/json" });
  expect(() => checkReply("GET", "/api/v1/search", { status: 200, headers, text: "[{}]" })).toThrow("system_name");
  expect(() => checkReply("GET", "/api/v1/search", { status: 201, headers, text: "[]" })).toThrow("not in");
});

test("the page for trying it loads only its own files, and makes no markup of text", async () => {
  const page = await api.request("GET", "/docs");
  expect(page.headers.get("content-security-policy")).toContain("default-src 'none'; script-src 'self';");
  expect(page.text).not.toMatch(/<script>|\/\/| on\w+=/);
  const { text } = await api.request("GET", "/docs/page.js");
  expect(() => new Function(text)).not.toThrow();
  expect(text).not.toMatch(/HTML|document\.write/);
});

test("no path, query or body gives a 500", async () => {
  await api.request("POST", "/api/v1/assets", { as, body: host("known") });
  const { paths } = (await api.request("GET", "/openapi.json")).body;
  const text = fc.oneof(
    fc.constantFrom("known.example.com", "linux", "1", "true", "-1", "__proto__", "constructor", "\0", "\ud800", "AA"),
    fc.constantFrom("9999-12-31T23:59:59-23:59", "0000-01-01T00:00:00Z", "x".repeat(1500), "*.example.com", ""),
    fc.string({ unit: "binary", maxLength: 20 }),
  );
  const segment = fc.oneof(
    fc.constantFrom("known.example.com", "%", "%ff", "%2f"),
    text.map((each) => encodeURIComponent(each.toWellFormed())),
  );
  const value = fc.oneof(
    { weight: 4, arbitrary: text },
    fc.array(text, { maxLength: 2 }),
    fc.jsonValue({ maxDepth: 2 }),
  );
  const some = (keys, values) =>
    keys.length === 0 ? fc.constant({}) : fc.dictionary(fc.constantFrom(...keys), values, { maxKeys: 2 });
  const refused = new Set();
  for (const { method, path } of routes) {
    const { parameters, requestBody } = paths[path][method.toLowerCase()];
    const { properties = {}, required = [] } = requestBody?.content["application/json"]?.schema ?? {};
    const filled = Object.fromEntries(required.map((key) => [key, "known.example.com"]));
    const fields = some(Object.keys(properties), value).map((each) => JSON.stringify({ ...filled, ...each }));
    const body = requestBody ? fc.oneof({ weight: 4, arbitrary: fields }, fc.json(), fc.uint8Array()) : fc.constant();
    const query = some(
      parameters.filter((each) => each.in === "query").map(({ name }) => name),
      text,
    );
    const property = fc.asyncProperty(segment, query, body, async (part, asked, sent) => {
      const url = `${path.replace(/\{\w+\}/g, () => part)}?${new URLSearchParams(asked)}`;
      const { status } = await api.request(method, url, { as, body: sent });
      refused.add(status);
      expect(status === 503 || status < 500).toBe(true);
    });
    // The delegations would wait for a resolver.
    if (path.endsWith("/delegations")) await api.request("DELETE", "/api/v1/assets/delete/known.example.com", { as });
    await fc.assert(property, { seed: 7, numRuns: 10 });
    await api.request("POST", "/api/v1/assets", { as, body: host("known") });
  }
  expect([...refused]).toEqual(expect.arrayContaining([200, 204, 400, 404]));
}, 180_000);
