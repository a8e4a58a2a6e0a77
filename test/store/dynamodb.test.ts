import { GetItemCommand, PutItemCommand, ScanCommand } from "@aws-sdk/client-dynamodb";
import { afterAll, afterEach, beforeEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { Inventory } from "../../lib/rotation/inventory.js";
import { recordsIn } from "../../lib/rotation/records.js";
import { ASSETS } from "../../lib/rotation/store.js";
import { DYNAMODB_FORMAT, openDynamodbStore } from "../../lib/store/dynamodb/dynamodb-store.js";
import { failureOf, fastClock } from "../dns/fixtures.js";
import { startDynamodb } from "../lab/dynamodb.js";
import { storeContract } from "./contract.js";
import { badDay, DROP, refusal, STALL, startProxy } from "./dynamodb-proxy.js";

const dynamodb = await startDynamodb();
const proxy = await startProxy(dynamodb.url);
const clock = fastClock(200);
let made = 0;
let name;

beforeEach(async () => {
  name = `site-${++made}`;
  await dynamodb.createTables(name);
  Object.assign(proxy, { calls: [], meddle: undefined });
  vi.stubEnv("AWS_ENDPOINT_URL", proxy.url);
});
afterEach(() => vi.unstubAllEnvs());
afterAll(() => Promise.all([proxy.stop(), dynamodb.stop()]));

const connect = (settings = {}, limits = {}) =>
  openDynamodbStore({ type: "dynamodb", name, ...settings }, { clock, ...limits });
function open(settings?, limits?) {
  const store = connect(settings, limits);
  onTestFinished(() => store.close());
  return store;
}
const plant = (table, Item) => dynamodb.client.send(new PutItemCommand({ TableName: `${name}-${table}`, Item }));
const itemsOf = async (table) => (await dynamodb.client.send(new ScanCommand({ TableName: `${name}-${table}` }))).Items;
const stateItem = async (collection, key) => {
  const Key = { collection: { S: collection }, key: { S: key } };
  return (await dynamodb.client.send(new GetItemCommand({ TableName: `${name}-state`, Key }))).Item;
};

/** Carries out the next such call, runs `meanwhile`, and drops the answer. */
function loseAnswerTo(action, meanwhile = async () => {}) {
  proxy.meddle = (call, forward) => {
    if (call.action !== action) return forward();
    proxy.meddle = undefined;
    return forward()
      .then(meanwhile)
      .then(() => DROP);
  };
}

describe("on a good day", () =>
  storeContract(() => {
    vi.stubEnv("AWS_ENDPOINT_URL", dynamodb.url);
    return connect;
  }));

describe("with empty pages, unprocessed keys, throttling and lost answers", () =>
  storeContract(() => {
    proxy.meddle = badDay();
    return connect;
  }));

test("makes six kinds of call, reads consistently, and reads a hundred assets in one", async () => {
  const store = open();
  const keys = new Map(Array.from({ length: 250 }, (_, n) => [`host-${n}`, n]));
  await store.updateMany(ASSETS, keys, (n) => (n === 7 ? { n } : undefined));
  await store.delete(ASSETS, "host-7", (await store.page(ASSETS)).items[0].revision);
  await store.page("things");
  const counts = {};
  for (const { action } of proxy.calls) counts[action] = (counts[action] ?? 0) + 1;
  // One GetItem and one PutItem are for the format's stamp.
  expect(counts).toEqual({ GetItem: 1, BatchGetItem: 3, PutItem: 2, Scan: 1, DeleteItem: 1, Query: 1 });
  const reads = proxy.calls.filter(({ action }) => !/^(Put|Delete)/.test(action));
  for (const { input } of reads) expect((input.RequestItems?.[`${name}-assets`] ?? input).ConsistentRead).toBe(true);
});

test("keeps an asset as a flat item", async () => {
  const value = { system_name: "a.example.com", subject_alternative_name: ["b.example.com"] };
  const revision = await open().put(ASSETS, "a.example.com", value, undefined);
  expect(await itemsOf("assets")).toEqual([
    {
      system_name: { S: "a.example.com" },
      subject_alternative_name: { L: [{ S: "b.example.com" }] },
      revision: { S: revision },
    },
  ]);
});

test.each([
  ["no revision", {}],
  ["a revision that is not text", { revision: { N: "3" } }],
])("lets one writer replace, or delete, an item with %s", async (_, extra) => {
  const store = open();
  for (const key of ["a", "b"]) await plant("assets", { system_name: { S: key }, ...extra });
  const { value, revision } = await store.get(ASSETS, "a");
  expect(value).toEqual({ system_name: "a" });
  expect(await store.put(ASSETS, "a", value, undefined)).toBeUndefined();
  const puts = await Promise.all([1, 2, 3].map((n) => store.put(ASSETS, "a", { n }, revision)));
  expect(puts.filter(Boolean)).toHaveLength(1);
  const other = await store.get(ASSETS, "b");
  expect(await store.delete(ASSETS, "b", other.revision)).toBe(true);
  expect(await store.put(ASSETS, "b", {}, other.revision)).toBeUndefined();
});

test("reads a set as a list, and reports an item with odd attributes without hiding the others", async () => {
  const asset = (key) => ({ system_name: { S: key }, host_platform: { S: "Ubuntu" } });
  await plant("assets", { ...asset("set.example.com"), subject_alternative_name: { SS: ["www.example.com"] } });
  await plant("assets", {
    ...asset("odd.example.com"),
    common_name: { B: Buffer.from("odd") },
    os_version: { N: "9".repeat(38) },
    subject_alternative_name: { L: [{ BS: [Buffer.from("x")] }, { NS: ["1"] }, { NULL: true }, { M: {} }] },
  });
  const store = open();
  const problems = [];
  const assets = await new Inventory(store, recordsIn(store)).list(({ message }) => problems.push(message));
  expect(assets).toMatchObject([{ system_name: "set.example.com", subject_alternative_name: ["www.example.com"] }]);
  expect(problems).toEqual([expect.stringMatching(/"odd.example.com".*malformed.*common_name/)]);
});

test("names a state item that holds no document", async () => {
  await plant("state", { collection: { S: "pins" }, key: { S: "k" }, value: { S: "{" } });
  await expect(open().get("pins", "k")).rejects.toThrow(`The item "k" of pins in ${name}-state holds no JSON`);
});

test("lets DynamoDB expire a document with a numeric expires_at, and no other", async () => {
  const store = open();
  await store.put("runs", "brief", { expires_at: 1_900_000_000 }, undefined);
  await store.put("runs", "lasting", { expires_at: "2030-01-01" }, undefined);
  expect((await stateItem("runs", "brief")).expires_at).toEqual({ N: "1900000000" });
  expect(await stateItem("runs", "lasting")).not.toHaveProperty("expires_at");
  expect((await store.get("runs", "brief")).value).toEqual({ expires_at: 1_900_000_000 });
});

test("counts a write whose answer was lost as won, even if another has built on it since", async () => {
  const [store, other] = [open(), open()];
  const first = await store.put("things", "k", { n: 1 }, undefined);
  loseAnswerTo("PutItem", async () => {
    await other.put("things", "k", { n: 3 }, (await other.get("things", "k")).revision);
  });
  expect(await store.put("things", "k", { n: 2 }, first)).toBeDefined();
  const { value, revision } = await store.get("things", "k");
  expect(value).toEqual({ n: 3 });

  loseAnswerTo("DeleteItem");
  expect(await store.delete("things", "k", first)).toBe(false);
  loseAnswerTo("DeleteItem");
  expect(await store.delete("things", "k", revision)).toBe(true);
});

test("refuses an item past 400 KB before it writes any, and finds nothing under an impossible key", async () => {
  const store = open();
  const sizes = new Map(Object.entries({ small: 1, large: 400 * 1024 }));
  const update = store.updateMany(ASSETS, sizes, (size) => ({ text: "x".repeat(size) }));
  await expect(update).rejects.toThrow(/"large" of assets is 401 KB, too large/);
  expect(await itemsOf("assets")).toEqual([]);
  expect(await store.put("things", "k", { text: "x".repeat(395 * 1024) }, undefined)).toBeDefined();
  for (const key of ["", "k".repeat(3000)]) {
    expect(await store.get(ASSETS, key)).toBeUndefined();
    await expect(store.put(ASSETS, key, {}, undefined)).rejects.toThrow("1 to 1024 bytes");
  }
});

test("stamps its format with the first write, and refuses a newer one", async () => {
  await Promise.all(["a", "b"].map((key) => open().put("things", key, {}, undefined)));
  const stamp = await stateItem("meta", "format");
  expect(JSON.parse(stamp.value.S)).toEqual({ format: DYNAMODB_FORMAT });
  await open().put("things", "c", {}, undefined);
  expect(await stateItem("meta", "format")).toEqual(stamp);
  await plant("state", { ...stamp, value: { S: JSON.stringify({ format: DYNAMODB_FORMAT + 1 }) } });
  await expect(open().page(ASSETS)).rejects.toThrow(`are in format ${DYNAMODB_FORMAT + 1}`);
  await expect(open().put("things", "d", {}, undefined)).rejects.toThrow(`are in format ${DYNAMODB_FORMAT + 1}`);
});

test("serves a caller who may only read, and names the permission that a write needs", async () => {
  proxy.meddle = ({ action }) =>
    action === "PutItem" ? refusal("AccessDeniedException", "not authorized") : undefined;
  const store = open();
  expect((await store.page(ASSETS)).items).toEqual([]);
  expect((await failureOf(store.put("things", "k", {}, undefined))).fix).toContain("dynamodb:PutItem");
});

test.each([
  ["never answers", () => new Promise(() => {}), /no answer in 0.05 s/],
  ["stalls in mid-answer", () => STALL, /no answer in 0.05 s/],
])("gives up on a server that %s, and recovers with it", async (_, meddle, message) => {
  proxy.meddle = meddle;
  await expect(open({}, { timeoutMs: 50 }).get(ASSETS, "k")).rejects.toThrow(message);
  proxy.meddle = () => {
    proxy.meddle = undefined;
    return meddle();
  };
  expect(await open({}, { timeoutMs: 500 }).get(ASSETS, "k")).toBeUndefined();
});

test("gives up on endless throttling, and on keys that are never processed", async () => {
  const store = open();
  proxy.meddle = () => refusal("ThrottlingException", "Rate exceeded");
  await expect(store.get(ASSETS, "k")).rejects.toThrow("ThrottlingException: Rate exceeded");
  proxy.meddle = ({ input }) => input.RequestItems && { status: 200, body: { UnprocessedKeys: input.RequestItems } };
  await expect(store.updateMany(ASSETS, new Map([["k", 1]]), () => ({}))).rejects.toThrow("1 keys were still unread");
});

test("says which is missing: the table, the Region or credentials", async () => {
  const read = (settings?) => open(settings).get(ASSETS, "k");
  await expect(read({ name: "typo", region: "eu-west-1" })).rejects.toThrow(
    "no DynamoDB table typo-state in eu-west-1",
  );
  vi.stubEnv("AWS_REGION", undefined);
  await expect(read()).rejects.toThrow("no AWS Region is set");
  vi.stubEnv("AWS_ACCESS_KEY_ID", undefined);
  await expect(read({ region: "eu-west-1" })).rejects.toThrow("no AWS credentials were found");
});
