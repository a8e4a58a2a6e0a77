import { parse } from "csv-parse/sync";
import { afterAll, beforeAll, expect, it } from "vitest";
import { scratchFolder } from "../lab/cli.js";
import { startApi } from "./harness.js";

const LOGS = "/api/v1/audit-logs";
const dir = scratchFolder();
let api;
const get = (path, as = "ADMIN") => api.request("GET", path, { as });

beforeAll(async () => {
  api = await startApi({ dir });
  for (const [name, resource] of [
    ["alice", "a"],
    ["bob", "b"],
    ["alice", "c"],
    ["=cmd()", "x\n@y"],
  ]) {
    await api.wiring.audit.note({ actor: { name, via: "api" }, action: "test.note", resource }, "success");
  }
});
afterAll(() => api.close());

it("filters, and pages by the Link header", async () => {
  const first = await get(`${LOGS}?actor=alice&limit=1`);
  const second = await get(/<(.*)>/.exec(first.headers.get("link"))[1]);
  expect([...first.body.events, ...second.body.events]).toMatchObject([{ resource: "c" }, { resource: "a" }]);
  expect((await get(`${LOGS}?action=test&until=2020-01-01`)).body).toEqual({ events: [] });
  expect((await get(`${LOGS}?since=9999-12-31T23:59:59-23:00`)).body).toEqual({ events: [] });
  expect((await get(`${LOGS}/${first.body.events[0].id}`)).body).toEqual(first.body.events[0]);
});

it("exports JSON, and CSV that a spreadsheet does not run", async () => {
  expect((await get(`${LOGS}/export?format=json&resource=b`)).body).toMatchObject([{ actor: { name: "bob" } }]);
  const rows = parse((await get(`${LOGS}/export?action=test`)).text, { columns: true });
  expect(rows).toMatchObject([{ actor: "'=cmd()", resource: "x @y" }, {}, {}, {}]);
});

it.each([
  ["?since=yesterday", 400],
  ["?cursor=x", 400],
  ["?limit=1001", 400],
  ["?user=alice", 400],
  ["?cursor=99999999t", 200],
  ["/nonsense", 404],
  ["/99999999t999999999-000000000000", 404],
])("answers %s with %i", async (rest, status) => {
  expect((await get(LOGS + rest)).status).toBe(status);
});

it("is closed to an administrator who is limited to some names", async () => {
  for (const rest of ["", "/export", "/any"]) {
    expect((await get(LOGS + rest, { role: "ADMIN", names: ["*.example.com"] })).status).toBe(403);
  }
});
