import { join } from "node:path";
import { decodeJwt, UnsecuredJWT } from "jose";
import { afterAll, describe, expect, test, vi } from "vitest";
import { Passwords } from "../../../lib/api/identity/passwords.js";
import { DAY, HOUR, MINUTE } from "../../../lib/runtime/clock.js";
import { openStore } from "../../../lib/store/registry.js";
import { scratchFolder } from "../../lab/cli.js";
import { startDynamodb } from "../../lab/dynamodb.js";
import { PASSWORD, startSite } from "./site.js";

const dir = scratchFolder();
const dynamodb = await startDynamodb();
for (const [name, value] of Object.entries(dynamodb.env)) vi.stubEnv(name, value);
afterAll(() => dynamodb.stop());

const USERS = "/admin/v1/users";
const statuses = (replies) => replies.map(({ status }) => status).sort();
const times = (count, work) => Promise.all(Array.from({ length: count }, (_, index) => work(index)));
const counted = (replies, status) => replies.filter((reply) => reply.status === status).length;

test("serves Ottr's user routes", async () => {
  const site = await startSite();
  expect((await site.signIn("admin", "admin")).status).toBe(401);
  const as = await site.user("root", "ADMIN");
  expect(as.authorization).toMatch(/^Bearer [\w-]+\.[\w-]+\.[\w-]+$/);
  const body = { username: "Bob", password: PASSWORD, role: "DEVELOPER" };
  expect((await site.request("POST", USERS, { as, body })).status).toBe(201);
  expect((await site.request("POST", USERS, { as, body: { ...body, username: "BOB" } })).status).toBe(409);
  expect((await site.request("GET", USERS, { as })).body).toEqual([
    { username: "bob", role: "DEVELOPER", timestamp: expect.any(String) },
    { username: "root", role: "ADMIN", timestamp: expect.any(String) },
  ]);
  const change = { username: "Bob", password: PASSWORD, updated_password: "caf\u00e9 au lait" };
  expect((await site.request("PUT", "/user/v1/authenticate", { body: change })).status).toBe(204);
  expect((await site.signIn("bob")).status).toBe(401);
  expect((await site.me(await site.sessionOf("bob", "cafe\u0301 au lait"))).body).toMatchObject({ name: "bob" });
  expect((await site.request("DELETE", `${USERS}/bob`, { as })).status).toBe(204);
  expect((await site.request("DELETE", `${USERS}/bob`, { as })).status).toBe(404);
  expect(
    (await site.events("user.")).map(({ action, actor, outcome }) => `${action} ${actor.name} ${outcome}`),
  ).toEqual(
    expect.arrayContaining([
      "user.sign_in anonymous denied",
      "user.sign_in root success",
      "user.create root success",
      "user.update bob success",
      "user.delete root success",
      "user.delete root failure",
    ]),
  );
  expect(JSON.stringify(site.calls)).not.toMatch(/correct horse|au lait/);
});

test.each([
  { username: "token:ci" },
  { username: "anonymous" },
  { password: "short" },
  { role: "ROOT" },
  { names: [] },
  { names: ["*a*a*a*a*b.example.com"] },
  { admin: true },
])("refuses a new user with %j", async (wrong) => {
  const body = { username: "bob", password: PASSWORD, role: "DEVELOPER", ...wrong };
  const reply = await (await startSite()).request("POST", USERS, { as: "ADMIN", body });
  expect([reply.status, reply.body.detail]).toEqual([400, expect.stringContaining(Object.keys(wrong)[0])]);
});

describe("a session", () => {
  test("lasts 30 minutes, on every server of the store", async () => {
    const site = await startSite();
    const as = await site.user("alice", "DEVELOPER");
    const other = await startSite({ store: site.store });
    other.skip(29 * MINUTE);
    expect((await other.me(as)).body).toMatchObject({ name: "alice", kind: "user", role: "DEVELOPER" });
    other.skip(MINUTE);
    expect((await other.me(as)).status).toBe(401);
  });

  test("is signed with the configured key, and refused with another or none", async () => {
    const api = { sign_in: { signing_key: "env:KEY" } };
    const site = await startSite({ api, environment: { KEY: "a".repeat(32) } });
    const as = await site.user("alice", "DEVELOPER");
    const keyed = (KEY) => startSite({ api, store: site.store, environment: { KEY } });
    expect((await (await keyed("a".repeat(32))).me(as)).status).toBe(200);
    expect((await (await keyed("b".repeat(32))).me(as)).status).toBe(401);
    expect((await (await keyed("k3y-9x")).signIn("alice")).body.detail).toContain("shorter than 32");
    const unsigned = new UnsecuredJWT(decodeJwt(as.authorization.slice(7))).encode();
    expect((await site.me({ authorization: `Bearer ${unsigned}` })).status).toBe(401);
  });

  test("ends alone when it signs out", async () => {
    const site = await startSite();
    const [first, second] = [await site.user("alice", "DEVELOPER"), await site.sessionOf("alice")];
    expect((await site.request("DELETE", "/user/v1/authenticate", { as: first })).status).toBe(204);
    expect([(await site.me(first)).status, (await site.me(second)).status]).toEqual([401, 200]);
    expect(await site.events("user.sign_out")).toHaveLength(1);
  });

  test.each([
    ["a demotion", 401, "PATCH", { role: "DEVELOPER" }],
    ["narrower names", 401, "PATCH", { names: ["*.lab.example.com"] }],
    ["a new password", 401, "PATCH", { password: "another password" }],
    ["removal, though the name is added again", 401, "DELETE", undefined],
    ["a promotion", 200, "PATCH", { role: "ADMIN", names: null }],
  ])("and the user's tokens, after %s, give %i", async (_what, status, method, body) => {
    const site = await startSite();
    const session = await site.user("bob", "PRIVILEGED", ["*.example.com"]);
    const token = await site.token(session, { scopes: ["read", "admin"] });
    const held = [session, token, await site.token(token)];
    const other = await startSite({ store: site.store });
    expect(statuses(await Promise.all(held.map(other.me)))).toEqual([200, 200, 200]);
    expect((await site.request(method, `${USERS}/bob`, { as: "ADMIN", body })).status).toBe(204);
    if (method === "DELETE") await site.user("bob", "PRIVILEGED", ["*.example.com"]);
    expect(statuses(await Promise.all(held.map(other.me)))).toEqual([status, status, status]);
  });
});

test("a limited administrator neither makes, sees nor touches a wider user", async () => {
  const site = await startSite();
  await site.user("root", "ADMIN");
  const as = await site.user("lab", "ADMIN", ["*.lab.example.com"]);
  const add = (names, by = as) =>
    site.request("POST", USERS, { as: by, body: { username: "new", password: PASSWORD, role: "ADMIN", names } });
  const patch = (name, body) => site.request("PATCH", `${USERS}/${name}`, { as, body });
  const wider = [add(undefined), add(["*.example.com"]), add(undefined, { role: "ADMIN", scopes: ["admin"] })];
  expect(statuses(await Promise.all([...wider, patch("lab", { names: null })]))).toEqual([403, 403, 403, 403]);
  expect((await patch("root", { password: PASSWORD, names: ["a.lab.example.com"] })).status).toBe(404);
  expect((await add(["fw*.lab.example.com"])).status).toBe(201);
  expect((await site.request("GET", USERS, { as })).body.map(({ username }) => username)).toEqual(["lab", "new"]);
  for (const body of [{ role: "PRIVILEGED" }, { names: ["example.com"] }, undefined]) {
    const reply = await site.request(body ? "PATCH" : "DELETE", `${USERS}/root`, { as: "ADMIN", body });
    expect([reply.status, reply.body.detail]).toEqual([409, "root is the last administrator of every name."]);
  }
});

describe.each(["sqlite", "dynamodb"])("two servers on %s", (type) => {
  let made = 0;
  async function servers() {
    const name = `identity-${made++}`;
    if (type === "dynamodb") await dynamodb.createTables(name);
    const store = await openStore({ type, name, path: join(dir, `${name}.db`) }, dir);
    return [await startSite({ store }), await startSite({ store })];
  }

  test("keep one administrator when all are removed or demoted at once", async () => {
    const sites = await servers();
    const admin = await sites[0].token("ADMIN", {
      scopes: ["read", "write", "rotate", "revoke", "sign", "status", "hold", "admin"],
    });
    for (const index of [0, 1, 2]) await sites[0].user(`admin${index}`, "ADMIN");
    const replies = await times(3, (index) => {
      const body = index === 1 ? { role: "DEVELOPER" } : undefined;
      return sites[index % 2].request(body ? "PATCH" : "DELETE", `${USERS}/admin${index}`, { as: admin, body });
    });
    expect(statuses(replies)).toEqual([204, 204, 409]);
    expect(
      (await sites[1].request("GET", USERS, { as: admin })).body.filter(({ role }) => role === "ADMIN"),
    ).toHaveLength(1);
    await sites[0].store.close();
  });

  test("check only ten of the wrong passwords that arrive at once", async () => {
    const sites = await servers();
    const replies = await times(14, (index) => sites[index % 2].signIn("alice", "wrong", `192.0.2.${index}`));
    expect([counted(replies, 401), counted(replies, 429)]).toEqual([10, 4]);
    await sites[0].store.close();
  });
});

describe("wrong passwords", () => {
  test("get the same replies and work whether or not the user exists, and no unknown name is kept", async () => {
    const site = await startSite();
    await site.user("alice", "DEVELOPER");
    async function tries(name, from) {
      site.calls.length = 0;
      const replies = [];
      for (let count = 0; count < 12; count++) replies.push(await site.signIn(name, "wrong", from));
      const told = replies.map(({ status, body }) => `${status} ${body.detail.replace(/\d+/, "N")}`);
      return { told, work: site.calls.map(([method, collection]) => `${method} ${collection}`) };
    }
    const real = await tries("alice", "192.0.2.1");
    expect(await tries("hunter2hunter2", "192.0.2.2")).toEqual(real);
    expect(real.told.at(-1)).toMatch(/^429/);
    expect(JSON.stringify(site.calls.filter(([method]) => method === "put"))).not.toContain("hunter2");
    const denied = (await site.events("user.sign_in")).filter(({ outcome }) => outcome === "denied");
    expect(denied.map(({ resource }) => resource)).toEqual([
      ...Array(11).fill("alice"),
      ...Array(11).fill("(unknown user)"),
    ]);
  });

  test("count when changing a password too, and do not keep the user out", async () => {
    const site = await startSite();
    await site.user("alice", "DEVELOPER");
    const body = { username: "ALICE", password: "wrong", updated_password: "another password" };
    const exhaust = () => times(12, () => site.request("PUT", "/user/v1/authenticate", { body, from: "192.0.2.1" }));
    expect(counted(await exhaust(), 429)).toBe(2);
    const refused = await site.signIn("alice", PASSWORD, "192.0.2.2");
    expect([refused.status, Number(refused.headers.get("retry-after")) <= 60]).toEqual([429, true]);
    expect((await site.signIn("alice")).status).toBe(200);
    site.skip(MINUTE);
    expect((await site.signIn("alice", PASSWORD, "192.0.2.2")).status).toBe(200);
    await exhaust();
    await site.request("PATCH", `${USERS}/alice`, { as: "ADMIN", body: { password: PASSWORD } });
    expect((await site.signIn("alice", PASSWORD, "192.0.2.3")).status).toBe(200);
  });

  test("count for a whole IPv6 network across names, and right ones do not count", async () => {
    const site = await startSite();
    await site.user("alice", "DEVELOPER");
    for (let count = 0; count < 12; count++) expect((await site.signIn("alice")).status).toBe(200);
    const replies = await times(32, (index) => site.signIn(`user${index}`, "wrong", `2001:db8::${index + 1}`));
    expect(counted(replies, 429)).toBe(2);
    expect((await site.signIn("user0", "wrong", "2001:db8:1::1")).status).toBe(401);
  });

  test("leave nothing in SQLite once they have lapsed", async () => {
    const site = await startSite({ store: await openStore({ type: "sqlite", path: "sweep.db" }, dir) });
    await times(5, (index) => site.signIn(`user${index}`, "wrong"));
    site.skip(DAY + HOUR);
    await site.signIn("last", "wrong");
    expect((await site.store.page("identity/lapsing")).items).toHaveLength(2);
    await site.store.close();
  });
});

test("a hash keeps working when the cost changes, and is brought up to it", async () => {
  const site = await startSite();
  const session = await site.user("alice", "DEVELOPER");
  const dearer = await startSite({ store: site.store, api: { sign_in: { password_cost: 9 } } });
  expect((await dearer.signIn("alice")).status).toBe(200);
  expect((await site.store.get("identity/accounts", "alice")).value.user.password).toMatchObject({
    N: 512,
    r: 8,
    p: 3,
  });
  expect(statuses([await site.signIn("alice"), await site.me(session)])).toEqual([200, 200]);
});

test("refuses hashes past the cap at once, for absent users too", async () => {
  const passwords = new Passwords(8);
  const results = await times(34, () => passwords.matches("guess", undefined).catch(({ status }) => status));
  expect(results).toEqual([...Array(32).fill(false), 429, 429]);
});
