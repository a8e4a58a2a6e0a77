import { generateKeyPair, UnsecuredJWT } from "jose";
import { afterAll, beforeEach, describe, expect, test } from "vitest";
import { parseConfig } from "../../../lib/config/config.js";
import { MINUTE, SECOND } from "../../../lib/runtime/clock.js";
import { AUDIENCE, CLIENT, startOidc } from "../../lab/oidc.js";
import { startSite } from "./site.js";

const provider = await startOidc({ alice: ["lab", "staff", "unknown"], eve: ["constructor"], [CLIENT.id]: ["staff"] });
afterAll(() => provider.stop());
beforeEach(() => {
  provider.state.down = false;
});

const client = { client_id: CLIENT.id, client_secret: "env:SECRET" };
const groups = { staff: { role: "DEVELOPER" }, lab: { role: "PRIVILEGED", names: ["*.lab.example.com"] } };
const oidc = { ...client, issuer: provider.issuer, audience: AUDIENCE, redirect_uri: CLIENT.redirect, groups };
const introspection = { ...client, url: `${provider.issuer}/token/introspection` };
const siteWith = (api, SECRET = CLIENT.secret) => startSite({ api, environment: { SECRET } });
const bearer = (token) => ({ authorization: `Bearer ${token}` });

test.each([
  [{ oidc: { ...oidc, issuer: "http://login.example.com" } }, "https"],
  [{ oidc: { ...oidc, algorithms: ["HS256"] } }, "algorithms"],
  [{ oidc: { ...oidc, redirect_uri: undefined } }, "together"],
  [{ introspection: { ...introspection, url: "http://login.example.com" } }, "https"],
])("an unsafe or partial provider is a config error (%#)", (api, words) => {
  expect(() => parseConfig({ api })).toThrow(words);
});

describe("the provider's JWTs", () => {
  const claims = { iss: provider.issuer, aud: AUDIENCE, sub: "alice", groups: "staff", exp: Date.now() / 1000 + 3600 };

  test("are accepted with their groups' role until they expire", async () => {
    const site = await siteWith({ oidc });
    const as = bearer(await provider.token({ resource: AUDIENCE }));
    expect((await site.me(as)).body).toMatchObject({ name: "oidc:certwheel", role: "DEVELOPER", kind: "provider" });
    expect((await site.token(as)).status).toBe(403);
    site.skip(3 * MINUTE);
    expect((await site.me(as)).status).toBe(401);
  });

  test("are refused for another audience, issuer, key or algorithm, or with no expiry or group", async () => {
    const site = await siteWith({ oidc });
    const good = await provider.sign(claims);
    expect((await site.me(bearer(good))).status).toBe(200);
    const bad = await Promise.all([
      provider.token({ resource: "https://other.example.com" }),
      provider.sign({ ...claims, iss: "https://other.example.com" }),
      provider.sign({ ...claims, exp: undefined }),
      provider.sign({ ...claims, cnf: { jkt: "key" } }),
      provider.sign(claims, (await generateKeyPair("ES256")).privateKey),
      new UnsecuredJWT(claims).encode(),
    ]);
    for (const [index, token] of bad.entries()) expect((await site.me(bearer(token))).status, `${index}`).toBe(401);
    expect((await site.me(bearer(await provider.sign({ ...claims, groups: 7 })))).status).toBe(403);
    expect((await (await siteWith({ oidc: { ...oidc, algorithms: ["RS256"] } })).me(bearer(good))).status).toBe(401);
    const byEmail = await siteWith({ oidc: { ...oidc, name_claim: "email" } });
    const unverified = await provider.sign({ ...claims, email: "alice@example.com", email_verified: false });
    expect((await byEmail.me(bearer(unverified))).body.detail).toContain("not verified");
  });

  test("follow a change of key, and are refused once the keys are old and the provider is down", async () => {
    const site = await siteWith({ oidc });
    const old = bearer(await provider.sign(claims));
    expect((await site.me(old)).status).toBe(200);
    await provider.changeKey();
    site.skip(11 * SECOND);
    const as = bearer(await provider.sign(claims));
    expect((await site.me(as)).status).toBe(200);
    provider.state.requests.length = 0;
    expect([(await site.me(old)).status, provider.state.requests]).toEqual([401, []]);
    provider.state.down = true;
    site.skip(5 * MINUTE);
    expect((await site.me(as)).status).toBe(503);
    provider.state.down = false;
    expect((await site.me(as)).status).toBe(200);
  });
});

describe("sign-in with a browser", () => {
  async function visit(site, login, edit = (_query) => {}) {
    const { headers } = await site.request("GET", "/user/v1/oidc/authorize");
    expect(headers.get("set-cookie")).toMatch(/HttpOnly.*SameSite=Lax/);
    const start = new URL(headers.get("location"));
    edit(start.searchParams);
    return { back: await provider.visit(start, login), cookie: headers.get("set-cookie").split(";")[0] };
  }
  const finish = (site, { back, cookie }) => site.request("GET", back.pathname + back.search, { headers: { cookie } });

  test("is listed only when it is set up", async () => {
    const types = async (site) => (await site.request("GET", "/user/v1/methods")).body.methods.map(({ type }) => type);
    expect(await types(await siteWith({ oidc }))).toEqual(["password", "oidc"]);
    expect(await types(await siteWith({}))).toEqual(["password"]);
  });

  test("ends in a session, on any server, once", async () => {
    const site = await siteWith({ oidc });
    const other = await startSite({ api: { oidc }, store: site.store, environment: { SECRET: CLIENT.secret } });
    const visited = await visit(site, "alice");
    const as = { authorization: (await finish(other, visited)).body.token };
    const expected = { name: "oidc:alice", kind: "sso", role: "PRIVILEGED", names: ["*.lab.example.com"] };
    expect((await site.me(as)).body).toMatchObject(expected);
    expect((await finish(site, visited)).status).toBe(401);
    expect((await site.me(bearer(visited.cookie.split("=")[1]))).status).toBe(401);
    expect((await site.request("DELETE", "/user/v1/authenticate", { as })).status).toBe(204);
    expect((await site.me(as)).status).toBe(401);
    const events = (await site.events("user.sign_in")).map(({ resource, outcome }) => `${resource} ${outcome}`);
    expect(events.sort()).toEqual(["(unknown user) denied", "oidc:alice success"]);
  });

  test("is refused in another browser, with another nonce, verifier or issuer, with no group, or late", async () => {
    const site = await siteWith({ oidc });
    const why = async (visited) => (await finish(site, visited)).body.detail;
    const [first, second] = [await visit(site, "alice"), await visit(site, "eve")];
    expect(await why({ ...first, cookie: "" })).toContain("not begun in this browser");
    expect(await why({ ...first, cookie: second.cookie })).toContain("not begun in this browser");
    expect(await why({ ...first, back: new URL(first.back.href.replace("iss=http", "iss=ftp")) })).toContain(
      "another provider",
    );
    expect(await why(await visit(site, "alice", (query) => query.set("nonce", "other")))).toContain("another sign-in");
    expect(await why(await visit(site, "alice", (query) => query.set("code_challenge", "A".repeat(43))))).toContain(
      "refused the code",
    );
    expect(await why(await visit(site, "alice", (query) => query.set("prompt", "none")))).toContain("login_required");
    expect(await why(second)).toBe("oidc:eve is in no group that has a role here.");
    provider.state.down = true;
    expect((await finish(site, first)).status).toBe(503);
    site.skip(10 * MINUTE);
    expect(await why(first)).toContain("took too long");
  });
});

describe("introspection", () => {
  test("gives the read and write scopes their roles, and nothing to other tokens", async () => {
    const site = await siteWith({ introspection });
    const me = async (scope, at = site) => at.me(bearer(await provider.token({ scope })));
    const reader = { name: "oauth-client:certwheel", role: "DEVELOPER", scopes: ["read", "status"] };
    expect((await me("certwheel:read")).body).toMatchObject(reader);
    expect((await me("other certwheel:write")).body.role).toBe("PRIVILEGED");
    expect((await me("other")).status).toBe(403);
    const renamed = await siteWith({
      introspection: { ...introspection, write_scope: "other", names: ["a.example.com"] },
    });
    expect((await me("other", renamed)).body).toMatchObject({ role: "PRIVILEGED", names: ["a.example.com"] });
    expect(
      (await me("certwheel:read", await siteWith({ introspection: { ...introspection, audience: AUDIENCE } }))).status,
    ).toBe(401);
    const refresh = bearer(await provider.refreshToken({ scope: "certwheel:read" }));
    for (const as of [bearer("unknown"), refresh, bearer(await provider.token({ resource: AUDIENCE }))]) {
      expect((await site.me(as)).status).toBe(401);
    }
    const lenient = await siteWith({ introspection: { ...introspection, require_token_type: false } });
    expect((await lenient.me(refresh)).body.name).toBe("oauth:alice");
  });

  test("keeps an answer briefly, and never past the token's expiry", async () => {
    const site = await siteWith({ introspection });
    const token = await provider.token({ scope: "certwheel:read" });
    provider.state.requests.length = 0;
    await Promise.all([1, 2, 3].map(() => site.me(bearer(token))));
    expect(provider.state.requests).toHaveLength(1);
    await provider.revoke(token);
    expect((await site.me(bearer(token))).status).toBe(200);
    site.skip(30 * SECOND);
    expect((await site.me(bearer(token))).status).toBe(401);

    const patient = await siteWith({ introspection: { ...introspection, cache_seconds: 300 } });
    const as = bearer(await provider.token({ scope: "certwheel:read" }));
    expect((await patient.me(as)).status).toBe(200);
    patient.skip(121 * SECOND);
    expect((await patient.me(as)).status).toBe(401);
  });

  test("refuses while the provider is down or does not know certwheel", async () => {
    const site = await siteWith({ introspection });
    const as = bearer(await provider.token({ scope: "certwheel:read" }));
    expect((await (await siteWith({ introspection }, "the wrong secret")).me(as)).status).toBe(503);
    provider.state.down = true;
    expect((await site.me(as)).status).toBe(503);
    provider.state.down = false;
    expect((await site.me(as)).status).toBe(200);
  });

  test("is never asked about a token of certwheel's, even a spoiled one", async () => {
    const site = await siteWith({ introspection, oidc });
    const session = await site.user("alice", "DEVELOPER");
    const own = [session, await site.token(session)].map(({ authorization }) => authorization.slice(7));
    provider.state.requests.length = 0;
    for (const token of own.flatMap((text) => [text.slice(0, -2), `x${text}`, `${text}x`, `Bearer ${text}`])) {
      expect((await site.me(bearer(token))).status).toBe(401);
    }
    expect(provider.state.requests).toEqual([]);
  });
});
