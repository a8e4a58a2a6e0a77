import { randomBytes } from "node:crypto";
import { join } from "node:path";
import fc from "fast-check";
import Database from "libsql";
import { afterAll, beforeAll, expect, test, vi } from "vitest";
import { canonicalIssuer, canonicalSerial } from "../../../lib/rotation/certificates/spelling.js";
import { DAY } from "../../../lib/runtime/clock.js";
import { backUp } from "../../../lib/store/sqlite/backup.js";
import { restore } from "../../../lib/store/sqlite/restore.js";
import { scratchFolder } from "../../lab/cli.js";
import { startDynamodb } from "../../lab/dynamodb.js";
import { newCa, newLeaf, openssl } from "../../x509/pki.js";
import { startApi } from "../harness.js";
import { askSql, environment, issuerNamed, lookUp, send, signed } from "./outside-ca.js";

const dir = scratchFolder();
const BY_FINGERPRINT = "SELECT * FROM certificate_status WHERE fingerprint = ?";
const BY_SERIAL = "SELECT * FROM certificate_status WHERE issuer = ? AND serial = ?";
const issue = issuerNamed("Corp CA");
const inDays = (days) => new Date(Date.now() + days * DAY).toISOString();
const ca_sources = {
  corp: { secret: "env:HOOK", issuers: ["CN=Corp CA", "O=Example,CN=Zürich\\, Inc. CA"] },
  other: { secret: "env:HOOK", issuers: ["CN=Other CA"] },
};
const sqlite = (name) => ({ type: "sqlite", path: join(dir, name) });
const start = (store) => startApi({ dir, environment, config: { store, api: { ca_sources } } });
let api;

beforeAll(async () => {
  api = await start(sqlite("main.db"));
});
afterAll(() => api.close());

const report = ({ pem }, device?) => send(api, "issued", { certificate: pem, device });
const revoke = ({ issuer, serial }, more = {}) => send(api, "revoked", { issuer, serial, ...more });
const hold = (method, device, as = "PRIVILEGED") => api.request(method, `/api/v1/devices/${device}/hold`, { as });

/** The status, once both look-ups of the API, and of the view if there is a file, have agreed in every field. */
async function statusOf({ fingerprint, issuer, serial }, on = api, file = "main.db") {
  const [first, second] = [await lookUp(on, { fingerprint }), await lookUp(on, { issuer, serial })];
  if (first.status === 200) expect(second.body).toEqual(first.body);
  const rowsOf = ({ status, body: { names: _, ...row } }) => (status === 200 ? [row] : []);
  const queries = [
    [BY_FINGERPRINT, fingerprint],
    [BY_SERIAL, issuer.toLowerCase(), serial.toLowerCase()],
  ];
  if (file) expect(await askSql(join(dir, file), queries)).toEqual([rowsOf(first), rowsOf(second)]);
  return second.body.status;
}

test("an unknown certificate is a 404 that says so, and a known one is judged by its dates", async () => {
  const certificates = [issue(), issue(1, 2), issue(-2, -1)];
  expect(await lookUp(api, { fingerprint: certificates[0].fingerprint })).toMatchObject({ status: 404 });
  expect(await statusOf(certificates[0])).toBe("unknown");
  for (const each of certificates) expect((await report(each)).status).toBe(202);
  expect(await Promise.all(certificates.map((each) => statusOf(each)))).toEqual(["valid", "not_yet_valid", "expired"]);
});

test("a hold covers later certificates too, and its release undoes no revocation", async () => {
  const [before, after] = [issue(), issue()];
  await report(before, "PC-1");
  expect((await hold("PUT", "pc-1")).status).toBe(200);
  await report(after, "pc-1");
  expect([await statusOf(before), await statusOf(after)]).toEqual(["held", "held"]);
  expect((await api.request("GET", "/api/v1/holds", { as: "DEVELOPER" })).body).toMatchObject([{ device: "pc-1" }]);
  await revoke(before, { reason: "key compromise" });
  await hold("DELETE", "Pc-1");
  expect([await statusOf(before), await statusOf(after)]).toEqual(["revoked", "valid"]);
});

test("events may repeat and come in any order, and the earliest revocation stands", async () => {
  const [early, late] = [issue(), issue()];
  await revoke(early);
  await revoke(late, { revoked_at: inDays(1) });
  expect([await statusOf(early), await statusOf(late)]).toEqual(["revoked", "unknown"]);
  await Promise.all([report(early), report(early), report(late), revoke(early, { revoked_at: inDays(2) })]);
  expect([await statusOf(early), await statusOf(late)]).toEqual(["revoked", "valid"]);
  const clock = vi.spyOn(api.wiring.services.clock, "now").mockReturnValue(Date.now() + 1.1 * DAY);
  expect(await statusOf(late, api, null).finally(() => clock.mockRestore())).toBe("revoked");
});

test("an event counts only if it is signed, fresh, and about the source's own issuer", async () => {
  const certificate = issue();
  const data = { certificate: certificate.pem };
  const tries = [{ key: randomBytes(32) }, { at: Date.now() - 6e5 }, { at: Date.now() + 6e5 }, { source: "toString" }];
  for (const terms of tries) expect((await send(api, "issued", data, terms)).status).toBe(401);
  const foreign = await send(api, "issued", data, { source: "other" });
  expect(foreign.body).toMatchObject({ status: 403, rule: "api.ca_sources.other.issuers" });
  const { issuer, serial } = certificate;
  expect((await send(api, "revoked", { issuer, serial }, { source: "other" })).status).toBe(403);
  expect(await statusOf(certificate)).toBe("unknown");
});

test("a serial that is used twice is refused", async () => {
  const twin = issuerNamed("Corp CA")();
  expect((await report(twin)).body.detail).toContain("belongs to another certificate");
  expect((await lookUp(api, { fingerprint: twin.fingerprint })).status).toBe(404);
});

test("finds a certificate however OpenSSL and others spell it", async () => {
  const { pem } = newLeaf(["spelled.example.com"], newCa("Zürich, Inc. CA"));
  expect((await report({ pem })).status).toBe(202);
  const shown = (...args) => openssl(["x509", "-in", "pem", "-noout", ...args], { pem }).toString();
  const serial = shown("-serial").trim().slice(7);
  const issuers = ["compat", "RFC2253", "oneline", "utf8"].map((form) => shown("-issuer", "-nameopt", form).slice(7));
  const line = shown("-fingerprint", "-sha256");
  const bytes = Buffer.from(line.split("=")[1].replaceAll(":", ""), "hex");
  const queries = [
    ...[...issuers, 'cn = "ZÜRICH,  INC. CA"; OID.2.5.4.10=example'].map((issuer) => ({ issuer, serial })),
    ...[`0x00${serial}`, serial.replace(/..(?!$)/g, "$&:")].map((each) => ({ issuer: issuers[0], serial: each })),
    ...[line, bytes.toString("base64"), bytes.toString("base64url")].map((fingerprint) => ({ fingerprint })),
  ];
  for (const query of queries) expect((await lookUp(api, query)).body.status, JSON.stringify(query)).toBe("valid");
  expect((await lookUp(api, { issuer: "CN=Zürich\\, Inc. CA", serial })).status).toBe(404);
  expect((await lookUp(api, { fingerprint: "ab".repeat(20) })).body.fix).toContain("SHA-1");
  expect(canonicalIssuer("/O=A/B Corp/E=a@b")).toBe(canonicalIssuer("1.2.840.113549.1.9.1=#1603614062,O=A/B Corp"));
  expect(canonicalIssuer("O=a\\,CN=b")).not.toBe(canonicalIssuer("O=a,CN=b"));
  expect(canonicalSerial("00:00")).toBe("0");
});

test("a caller that is limited to names sees and holds nothing outside them", async () => {
  const as = { role: "PRIVILEGED", names: ["*.lab.example.com"] };
  const [inside, outside] = [issue(-1, 30, "a.lab.example.com"), issue()];
  await Promise.all([report(inside), report(outside)]);
  expect((await lookUp(api, { fingerprint: inside.fingerprint }, as)).body.status).toBe("valid");
  expect((await lookUp(api, { fingerprint: outside.fingerprint }, as)).body).toEqual({ status: "unknown" });
  expect((await hold("PUT", "pc-2", as)).status).toBe(403);
});

test("the view answers both look-ups from an index", async () => {
  const many = new Map(Array.from({ length: 2000 }, (_, n) => [`filler ${n}`, { issuer: "cn=x", serial: `a${n}` }]));
  for (const name of ["certificates", "serials"]) await api.wiring.store.updateMany(name, many, (value) => value);
  const ask = (...query) => askSql(join(dir, "main.db"), [query]);
  expect(await ask(BY_FINGERPRINT, "filler 7")).toMatchObject([[{ serial: "a7" }]]);
  expect(await ask(BY_SERIAL, "cn=x", "a7")).toMatchObject([[{ fingerprint: "filler 7" }]]);
  await expect(ask("SELECT * FROM certificate_status WHERE device = ?", "x")).rejects.toThrow("interrupted");
});

test("a restore takes back no revocation or hold", async () => {
  const [revoked, held] = [issue(), issue()];
  await Promise.all([report(revoked), report(held, "pc-3")]);
  backUp(join(dir, "main.db"), join(dir, "backup.db"));
  await Promise.all([revoke(revoked), hold("PUT", "pc-3")]);
  restore(join(dir, "main.db"), join(dir, "backup.db"), Date.now());
  expect([await statusOf(revoked), await statusOf(held)]).toEqual(["revoked", "held"]);
});

/** What a release without look-ups stored, and the status that each certificate should have. */
function earlierRelease() {
  const [plain, revoked, found, asked, scheduled, replacing] = Array.from({ length: 6 }, () => issue());
  const issued = ({ fingerprint, pem }, more = {}) => [
    "issued",
    fingerprint,
    { chain: pem, certificate_authority: "ca", ordered_for: "a.example.com", ...more },
  ];
  const pending = ({ fingerprint }, days, replace = false) => [
    "revocations",
    fingerprint,
    { system_name: "a.example.com", fingerprint, reason: "superseded", at: inDays(days), replace, tried: false },
  ];
  const certificate = { issuer: found.issuer, serial: found.serial };
  const documents = [
    ...[plain, found, asked, scheduled, replacing].map((each) => issued(each)),
    issued(revoked, { revocation: { at: inDays(-1), reason: "keyCompromise" } }),
    issued({ fingerprint: "damaged", pem: "" }),
    ...[pending(asked, -1), pending(scheduled, 1), pending(replacing, -1, true)],
    ["assets", "a.example.com", { system_name: "a.example.com", certificate, status: { revoked_at: inDays(-1) } }],
  ];
  async function check(on, file) {
    const all = [plain, revoked, found, asked, scheduled, replacing];
    const statuses = await Promise.all(all.map((each) => statusOf(each, on, file)));
    expect(statuses).toEqual(["valid", "revoked", "revoked", "revoked", "valid", "valid"]);
    await on.request("PUT", "/api/v1/devices/a.example.com/hold", { as: "ADMIN" });
    expect(await statusOf(plain, on, file)).toBe("held");
    for (const [collection, key, value] of documents) {
      expect((await on.wiring.store.get(collection, key)).value).toEqual(value);
    }
  }
  return { documents, check };
}

test.each(["opened", "restored"])("a database of format 1 is %s whole, with every status", async (how) => {
  const { documents, check } = earlierRelease();
  const file = `${how}.db`;
  const old = join(dir, how === "opened" ? file : "format-1.db");
  const database = new Database(old);
  database.exec(`CREATE TABLE documents (collection TEXT NOT NULL, key TEXT NOT NULL, revision TEXT NOT NULL,
    value TEXT NOT NULL, PRIMARY KEY (collection, key)); PRAGMA application_id = ${0x4357484c}; PRAGMA user_version = 1`);
  const insert = database.prepare("INSERT INTO documents VALUES (?, ?, '1', ?)");
  for (const [collection, key, value] of documents) insert.run(collection, key, JSON.stringify(value));
  database.close();
  if (how === "restored") restore(join(dir, file), old, Date.now());
  const upgraded = await start(sqlite(file));
  // A restore leaves out revocations that are not yet done.
  for (const [collection, key, value] of documents.filter(([name]) => name === "revocations")) {
    await upgraded.wiring.store.put(collection, key, value, undefined);
  }
  await check(upgraded, file).finally(upgraded.close);
});

test("on DynamoDB too, what an earlier release stored has its status", async () => {
  const dynamodb = await startDynamodb();
  for (const [name, value] of Object.entries(dynamodb.env)) vi.stubEnv(name, value);
  await dynamodb.createTables("earlier");
  const cloud = await start({ type: "dynamodb", name: "earlier", region: dynamodb.env.AWS_REGION });
  try {
    const { documents, check } = earlierRelease();
    for (const [collection, key, value] of documents) await cloud.wiring.store.put(collection, key, value, undefined);
    await check(cloud, null);
  } finally {
    await cloud.close();
    await dynamodb.stop();
    vi.unstubAllEnvs();
  }
});

test("no event or look-up, however odd, is a fault of the server", async () => {
  const der = Buffer.from(issue().pem.replace(/-.*-|\n/g, ""), "base64");
  const damaged = fc.tuple(fc.nat(der.length - 1), fc.nat(255)).map(([at, byte]) =>
    Buffer.from(der)
      .fill(byte, at, at + 1)
      .toString("base64"),
  );
  const text = fc.oneof(fc.string({ unit: "binary" }), fc.string({ unit: fc.constantFrom(...'CN=,/\\"+#0a ') }));
  const revoked_at = fc.oneof(text, fc.constantFrom("9999-12-31T23:59:59-12:00", "0000-01-01T00:00:00+12:00"));
  const issuer = fc.oneof(text, fc.constant("CN=Corp CA"));
  const serial = fc.oneof(text, fc.constant("ff"));
  const event = (type, data) => fc.record({ type: fc.constant(type), data }).map((each) => JSON.stringify(each));
  const bodies = fc.oneof(
    fc.json(),
    fc.uint8Array().map((bytes) => Buffer.from(bytes)),
    event(
      "certificate.issued",
      fc.record({ certificate: fc.oneof(damaged, text), device: text }, { requiredKeys: [] }),
    ),
    event("certificate.revoked", fc.record({ issuer, serial, revoked_at, reason: text }, { requiredKeys: ["issuer"] })),
  );
  const queries = fc.oneof(fc.record({ issuer, serial }), fc.record({ fingerprint: text }));
  await fc.assert(
    fc.asyncProperty(bodies, queries, async (body, query) => {
      const reply = await api.request("POST", "/api/v1/ca-events/corp", { body, headers: signed(body) });
      expect([202, 400, 403]).toContain(reply.status);
      expect([200, 400, 404]).toContain((await lookUp(api, query)).status);
    }),
    { seed: 7, numRuns: 400 },
  );
});
