import { randomUUID, X509Certificate } from "node:crypto";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import fc from "fast-check";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { DAY, HOUR, systemClock } from "../../../lib/runtime/clock.js";
import { problem, startCaProxy } from "../../lab/ca-proxy.js";
import { statusAt } from "../../lab/certificate-status.js";
import { scratchFolder, startCli } from "../../lab/cli.js";
import { startLab } from "../../lab/lab.js";
import { freePort } from "../../lab/ports.js";
import { requestFor } from "../../model/certificates.js";
import { newCsr, newKey, openssl } from "../../x509/pki.js";
import { startApi } from "../harness.js";
import { pagesOf } from "../site.js";
import { environment, lookUp } from "./outside-ca.js";

const dir = scratchFolder();
const [A, B] = ["a.example.com", "b.example.com"];
const ORDERS = "/api/v1/orders";
const as = { role: "DEVELOPER", name: "ci" };
const common = { names: ["*.example.com"], certificate_authority: "lets_encrypt" };
const policies = {
  web: { ...common, key_types: ["ec256"], allow: { roles: ["DEVELOPER"] } },
  wild: { ...common, wildcards: true, allow: { tokens: ["ci"] } },
  ops: { ...common, allow: { roles: ["PRIVILEGED"], users: ["ci"] } },
};
let lab;
let proxy;

beforeAll(async () => {
  lab = await startLab({ dir, hosts: [A, B] });
  proxy = await startCaProxy(lab.pebble);
});
afterAll(() => Promise.all([proxy?.stop(), lab?.stop()]));

/** An API with a store and a clock of its own. */
async function site(change = (_config) => {}) {
  const config = { ...structuredClone(lab.config), store: { type: "sqlite", path: `${randomUUID()}.db` } };
  config.api = { policies };
  config.certificate_authorities.lets_encrypt.directory = proxy.directory;
  change(config);
  const clock = { ...systemClock, ahead: 0, now: () => Date.now() + clock.ahead };
  const api = await startApi({ dir, config, clock, environment });
  onTestFinished(() => {
    proxy.fault = () => undefined;
    return api.close();
  });
  const post = (csr, { policy = "web", ...more } = {}) =>
    api.request("POST", ORDERS, { as, body: { policy, csr }, ...more });
  async function settled(id) {
    await api.backend.idle();
    return (await api.request("GET", `${ORDERS}/${id}`, { as })).body;
  }
  const order = async (names, more?) => settled((await post(requestFor(names), more)).body.id);
  async function later(ms, id) {
    clock.ahead += ms;
    await api.backend.resume();
    return settled(id);
  }
  return { ...api, config, clock, post, settled, order, later };
}

test("signs a CSR, lists it, knows its status, and revokes it at the CA", async () => {
  const api = await site();
  const csr = newCsr([A]).replace(/-.*-|\n/g, "");
  const posted = await api.request("POST", ORDERS, { as, body: { policy: "web", csr, device: "Kiosk" } });
  const path = posted.headers.get("location");
  expect([posted.status, path]).toEqual([202, `${ORDERS}/${posted.body.id}`]);
  const { id, chain, certificate } = await api.settled(posted.body.id);
  openssl(["verify", "-CAfile", lab.rootsPath, "-untrusted", "chain", "chain"], { chain });
  expect((await api.request("GET", `${path}/chain`, { as })).text).toBe(chain);
  const status = async () => (await lookUp(api, { fingerprint: certificate.fingerprint })).body;
  expect(await status()).toMatchObject({ status: "valid", device: "kiosk" });

  const seenBy = async (who) => (await api.request("GET", ORDERS, { as: who })).body.length;
  const others = ["DEVELOPER", { role: "ADMIN", names: [B] }];
  expect(await Promise.all([as, "PRIVILEGED", ...others].map(seenBy))).toEqual([1, 1, 0, 0]);
  for (const who of others) expect((await api.request("POST", `${path}/revoke`, { as: who })).status).toBe(404);

  proxy.fault = (request) => (request.path.includes("revoke") ? problem(403, "unauthorized", "not now") : undefined);
  await api.request("POST", `${path}/revoke`, { as, body: { reason: "superseded" } });
  expect(await api.settled(id)).toMatchObject({ revocation: { status: "pending" }, error: { stage: "revoke" } });
  expect((await status()).status).toBe("revoked");
  proxy.fault = () => undefined;
  expect((await api.later(HOUR, id)).revocation.status).toBe("revoked");
  expect(await statusAt(lab.pebble, new X509Certificate(chain))).toMatchObject({ Status: "Revoked", Reason: 4 });
});

test("a refusal names its rule, and orders nothing", async () => {
  const api = await site();
  const ruleOf = async (csr, more?) => (await api.post(csr, more)).body.rule;
  expect(await ruleOf(requestFor([A, "example.org"]))).toBe("api.policies.web.names");
  expect(await ruleOf(requestFor([`*.${A}`]))).toBe("api.policies.web.wildcards");
  expect(await ruleOf(newCsr([A], { key: newKey("ec384") }))).toBe("api.policies.web.key_types");
  expect(await ruleOf(requestFor([A]), { policy: "ops" })).toBe("api.policies.ops.allow");
  expect(await ruleOf(requestFor([A]), { policy: "wild", as: "ADMIN" })).toBe("api.policies.wild.allow");
  expect(await ruleOf(requestFor([A]), { policy: "constructor" })).toBe("api.policies");
  expect(await ruleOf(requestFor([B, A]), { as: { role: "ADMIN", names: [B] } })).toBe("caller.names");
  expect((await api.request("GET", ORDERS, { as: "ADMIN" })).body).toEqual([]);
  expect((await api.request("GET", "/api/v1/policies", { as })).body.map(({ name }) => name)).toEqual(["web", "wild"]);
  const failed = await api.order(["undelegated.example.com"]);
  expect(failed).toMatchObject({ status: "failed", error: { fix: expect.stringContaining("CNAME") } });
  expect((await api.request("GET", `${ORDERS}/${failed.id}/chain`, { as })).status).toBe(409);
});

test("one Idempotency-Key gives one certificate, even to requests at once", async () => {
  const api = await site();
  const [csr, before, headers] = [requestFor([A]), lab.pebble.issued(), { "idempotency-key": "k" }];
  const replies = await Promise.all([1, 2, 3].map(() => api.post(csr, { headers })));
  const { id, chain } = await api.settled(replies[0].body.id);
  expect(replies.map(({ body }) => body.id)).toEqual([id, id, id]);
  expect((await api.post(csr, { headers })).body).toMatchObject({ id, status: "issued", chain });
  expect((await api.post(requestFor([B]), { headers })).status).toBe(422);
  expect(lab.pebble.issued()).toBe(before + 1);
});

test("an order over the CA's budget waits, and is taken up again", async () => {
  const api = await site((config) => {
    config.certificate_authorities.lets_encrypt.rate_limits = { orders: { count: 1, hours: 0.05 } };
  });
  await api.order([A]);
  const { id, status, error } = await api.order([B]);
  expect([status, error.message]).toEqual(["waiting", expect.stringContaining("budget")]);
  // Within the 300 s by which a signed DNS update may be off.
  expect((await api.later(HOUR / 20, id)).status).toBe("issued");
  const first = await api.request("GET", `${ORDERS}?limit=1`, { as });
  const second = await api.request("GET", /<(.*)>/.exec(first.headers.get("link"))[1], { as });
  expect([...first.body, ...second.body].flatMap(({ names }) => names).sort()).toEqual([A, B]);
});

test("a CA that has been sent the CSR is waited for, and its fallback signs nothing", async () => {
  const api = await site(({ certificate_authorities: all }) => {
    all.spare = lab.config.certificate_authorities.lets_encrypt;
    all.lets_encrypt.fallback = ["spare"];
  });
  const before = lab.pebble.issued();
  const busy = problem(429, "rateLimited", "later", { "retry-after": "600" });
  proxy.fault = ({ path }) => (path.includes("certZ") ? busy : undefined);
  const { id, status } = await api.order([A]);
  expect(status).toBe("waiting");
  proxy.fault = () => undefined;
  expect(await api.later(HOUR, id)).toMatchObject({ status: "issued", certificate_authority: "lets_encrypt" });
  expect(lab.pebble.issued()).toBe(before + 1);
});

test("a server that is killed after the CA has signed costs no second certificate", async () => {
  const api = await site();
  api.backend.start = async () => {};
  const before = lab.pebble.issued();
  const { id } = (await api.post(requestFor([A]))).body;
  const path = join(dir, "killed.json");
  writeFileSync(path, JSON.stringify(api.config));
  const server = startCli(["serve", "--port", String(await freePort()), "--config", path]);
  onTestFinished(() => server.child.kill("SIGKILL"));
  proxy.fault = (request) => (request.path.includes("certZ") && server.child.kill("SIGKILL") ? "stall" : undefined);
  const { signal, stderr } = await server.done;
  expect([signal, lab.pebble.issued()], stderr).toEqual(["SIGKILL", before + 1]);
  proxy.fault = () => undefined;
  expect((await api.later(0, id)).status).toBe("issued");
  expect(lab.pebble.issued()).toBe(before + 1);
});

test("the nightly run alerts before expiry, unless a newer certificate has the names or it is revoked", async () => {
  const told = [];
  const receiver = createServer(async (request, response) => response.end(void told.push((await json(request)).data)));
  await once(receiver.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void receiver.close());
  const url = `http://127.0.0.1:${receiver.address().port}/`;
  const api = await site((config) => (config.notify = [{ type: "webhook", url, secret: "env:HOOK" }]));
  const { id, certificate } = await api.order([A, B]);
  const night = async (ahead = Date.parse(certificate.not_after) - Date.now() - DAY) => {
    api.clock.ahead = ahead;
    await api.backend.engine({ name: "schedule", via: "schedule" }).run();
    api.clock.ahead = 0;
    return told.splice(0).flatMap(({ items }) => items.filter(({ system_name }) => system_name.includes(id)));
  };
  const renewed = async (name) => {
    const newer = await api.order([name]);
    const not_after = new Date(Date.parse(certificate.not_after) + 60 * DAY).toISOString();
    await api.wiring.records.certificates.update(newer.certificate.fingerprint, (facts) => ({ ...facts, not_after }));
    return newer;
  };
  const atRisk = (names) => [{ kind: "risk", risks: [expect.stringContaining(`covers ${names}.`)] }];
  const revoke = (order) => api.request("POST", `${ORDERS}/${order}/revoke`, { as }).then(() => api.backend.idle());

  expect(await night(0)).toEqual([]);
  expect(await night()).toMatchObject(atRisk(`${A}, ${B}`));
  await renewed(A);
  expect(await night()).toMatchObject(atRisk(B));
  const last = await renewed(B);
  expect(await night()).toMatchObject([{ kind: "cleared" }]);
  await revoke(last.id);
  expect(await night()).toMatchObject(atRisk(B));
  await revoke(id);
  expect(await night()).toMatchObject([{ kind: "cleared" }]);
});

test("no CSR, however damaged, is a fault of the server", async () => {
  const api = await site();
  const der = Buffer.from(requestFor(["example.org"]).replace(/-.*-|\n/g, ""), "base64");
  const edits = fc.array(fc.tuple(fc.nat(der.length - 1), fc.nat(255)), { minLength: 1, maxLength: 3 });
  const damaged = edits.map((all) => all.reduce((bytes, [at, byte]) => bytes.fill(byte, at, at + 1), Buffer.from(der)));
  const cut = fc.nat(der.length).map((length) => der.subarray(0, length));
  const csrs = fc.oneof(
    fc.oneof(damaged, damaged, cut, fc.uint8Array()).map((bytes) => Buffer.from(bytes).toString("base64")),
    fc.string({ unit: "binary" }).map((text) => `-----BEGIN CERTIFICATE REQUEST-----\n${text}`),
  );
  await fc.assert(
    fc.asyncProperty(csrs, async (csr) => void expect([400, 403]).toContain((await api.post(csr)).status)),
    { seed: 7, numRuns: 300 },
  );
});

test("lists orders newest first, those that an earlier release stored among them", async () => {
  const api = await site();
  api.backend.start = async () => {};
  const ids = [];
  for (const policy of ["web", "wild", "web", "web"]) {
    api.clock.ahead += HOUR;
    ids.unshift((await api.post(requestFor([A]), { policy })).body.id);
  }
  const { store } = api.wiring;
  for (const { key, revision } of (await store.page("orders-by-time", { limit: 2 })).items)
    await store.delete("orders-by-time", key, revision);
  const listed = async (query, who = as) =>
    (await pagesOf(api, `${ORDERS}?sort=newest&${query}`, who)).map((page) => page.map(({ id }) => id));
  expect(await listed("limit=3")).toEqual([ids.slice(0, 3), ids.slice(3)]);
  expect(await listed("policy=wild")).toEqual([[ids[2]]]);
  expect(await listed("", "DEVELOPER")).toEqual([[]]);
});

test("a CA that is down fails an asset and shows as down, until a run has gone well", async () => {
  const api = await site((config) => {
    config.certificate_authorities.lets_encrypt.directory = "https://127.0.0.1:1/dir";
  });
  const sleep = api.clock.sleep;
  api.clock.sleep = (ms, signal) => sleep(ms < 5000 ? 0 : ms, signal);
  const engine = api.backend.engine({ name: "root", via: "cli" });
  const get = async (path) => (await api.request("GET", `/api/v1/${path}`, { as })).body;
  await engine.saveAsset(lab.assets[0]);
  const [{ error }] = (await engine.run()).results;
  expect(await get(`fleet/${A}`)).toMatchObject({ state: "failing", problem: { message: error.message } });
  expect(await get("certificate-authorities")).toMatchObject([
    { outage: { message: expect.stringContaining("127.0.0.1:1") } },
  ]);
  await engine.removeAssets([A]);
  await engine.run();
  expect((await get("certificate-authorities"))[0].outage).toBeUndefined();
});
