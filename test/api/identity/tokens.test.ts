import fc from "fast-check";
import { expect, test } from "vitest";
import { coversNames } from "../../../lib/api/identity/reach.js";
import { mayUseName } from "../../../lib/api/principal.js";
import { DAY } from "../../../lib/runtime/clock.js";
import { startSite } from "./site.js";

const TOKENS = "/api/v1/tokens";

test("a token is shown once, never stored, checked with one read, and expires", async () => {
  const site = await startSite();
  const as = await site.user("alice", "PRIVILEGED", ["*.example.com"]);
  const token = await site.token(as, { expires_in_days: 2 });
  const { token: text, ...listed } = token.body;
  expect(listed).toMatchObject({ id: "alice:ci", role: "PRIVILEGED", scopes: ["read"], names: ["*.example.com"] });
  expect((await site.request("GET", TOKENS, { as })).body).toEqual([listed]);
  expect((await site.token(as)).status).toBe(409);
  expect((await site.request("DELETE", `${TOKENS}/${text}`, { as })).status).toBe(400);
  expect(JSON.stringify(site.calls)).not.toContain(text.slice(-64));
  expect((await site.me(token)).body).toMatchObject({ name: "token:alice:ci", kind: "token" });

  site.calls.length = 0;
  expect((await site.request("GET", TOKENS, { as: token })).body.detail).toBe("This needs the scope admin.");
  expect(site.calls.filter(([, collection]) => !collection.startsWith("audit/"))).toEqual([
    ["get", "identity/accounts", "alice"],
  ]);

  expect((await site.me({ authorization: `Bearer ${text.slice(0, -64)}${"0".repeat(64)}` })).status).toBe(401);
  site.skip(2 * DAY);
  expect((await site.me(token)).status).toBe(401);
  expect((await site.token(await site.sessionOf("alice"))).status).toBe(201);
});

test("a token has no more role, scopes, names or life than its maker, and ends with it", async () => {
  const site = await startSite();
  const as = await site.user("alice", "ADMIN");
  const terms = { role: "PRIVILEGED", scopes: ["read", "admin"], names: ["*.lab.example.com"], expires_in_days: 1 };
  const maker = await site.token(as, terms);
  for (const more of [{ role: "ADMIN" }, { scopes: ["rotate"] }, { names: ["*"] }, { names: ["lab.example.com"] }]) {
    expect((await site.token(maker, more)).status, JSON.stringify(more)).toBe(403);
  }
  const child = await site.token(maker, { name: "job" });
  expect(child.body).toMatchObject({ id: "alice:ci~job", names: terms.names, expires: maker.body.expires });
  expect((await site.request("DELETE", `${TOKENS}/alice:ci`, { as })).status).toBe(204);
  expect([(await site.me(maker)).status, (await site.me(child)).status]).toEqual([401, 401]);
  expect(await site.events("token.delete")).toMatchObject([{ resource: "token:alice:ci", outcome: "success" }]);
});

test("only its maker, or an administrator of its names, sees or ends a token", async () => {
  const site = await startSite();
  await site.token(await site.user("alice", "DEVELOPER"));
  for (const as of [await site.user("ali", "PRIVILEGED"), await site.user("lab", "ADMIN", ["*.lab.example.com"])]) {
    expect((await site.request("GET", TOKENS, { as })).body).toEqual([]);
    expect((await site.request("DELETE", `${TOKENS}/alice:ci`, { as })).status).toBe(404);
  }
  expect((await site.request("DELETE", `${TOKENS}/alice:ci`, { as: "ADMIN" })).status).toBe(204);
  expect((await site.signIn("alice")).status).toBe(200);
});

test("one maker has at most 32 tokens, though they are asked for at once", async () => {
  const site = await startSite();
  const as = await site.user("alice", "DEVELOPER");
  const made = await Promise.all(Array.from({ length: 34 }, (_, index) => site.token(as, { name: `t${index}` })));
  expect(made.filter(({ status }) => status === 409)).toHaveLength(2);
  expect((await site.request("GET", TOKENS, { as })).body).toHaveLength(32);
  const first = await site.request("GET", `${TOKENS}?limit=20`, { as });
  const rest = await site.request("GET", /<(.*)>/.exec(first.headers.get("link"))[1], { as });
  expect([...first.body, ...rest.body]).toEqual((await site.request("GET", TOKENS, { as })).body);
  expect([rest.body.length, rest.headers.has("link")]).toEqual([12, false]);
});

test("a pattern that counts as narrower matches no name that the wider one does not", () => {
  const dotted = (...labels) =>
    fc.array(fc.constantFrom(...labels), { minLength: 1, maxLength: 3 }).map((all) => all.join("."));
  const patterns = fc.sample(dotted("a", "b", "*", "a*", "*b", "**"), { seed: 7, numRuns: 80 });
  const plain = fc.sample(dotted("a", "b", "ab"), { seed: 7, numRuns: 40 });
  const names = plain.flatMap((name) => [name, `a.${name}`]);
  const pairs = patterns.flatMap((outer) => patterns.map((inner) => [outer, inner]));
  const narrower = pairs.filter(([outer, inner]) => outer !== inner && coversNames([outer], [inner]));
  const escapes = ([outer, inner]) =>
    names.some((name) => mayUseName({ names: [inner] }, name) && !mayUseName({ names: [outer] }, name));
  expect(narrower.length).toBeGreaterThan(100);
  expect(narrower.filter(escapes)).toEqual([]);
});

test("any malformed Authorization header is a 401", async () => {
  const site = await startSite();
  const { authorization } = await site.user("alice", "DEVELOPER");
  const start = fc.constantFrom("", "Bearer ", "Bearer cwt_", "Bearer cwt_YWxpY2U6_", authorization.slice(0, 70));
  const refused = fc.asyncProperty(start, fc.string(), async (first, rest) => {
    const reply = await site.request("GET", "/api/v1/me", { headers: { authorization: first + rest } });
    expect([reply.status, reply.headers.get("www-authenticate")]).toEqual([401, 'Bearer realm="certwheel"']);
  });
  await fc.assert(refused, { seed: 7, numRuns: 100 });
});
