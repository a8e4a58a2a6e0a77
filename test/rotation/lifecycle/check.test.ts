import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer as createHttpServer } from "node:http";
import { join } from "node:path";
import { createServer } from "node:tls";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { parseConfig } from "../../../lib/config/config.js";
import { Engine } from "../../../lib/engine/engine.js";
import { wire } from "../../../lib/engine/wiring.js";
import { identityOf } from "../../../lib/rotation/certificates/register.js";
import { statusBySerial } from "../../../lib/rotation/certificates/status.js";
import { exposition } from "../../../lib/rotation/lifecycle/prometheus.js";
import { inventoryFields } from "../../../lib/rotation/records.js";
import { DAY, systemClock } from "../../../lib/runtime/clock.js";
import { parseChain } from "../../../lib/x509/chain.js";
import { readCrl } from "../../../lib/x509/crl.js";
import { scratchFolder } from "../../lab/cli.js";
import { createMemoryStore } from "../../model/memory-store.js";
import { newCa, newCsr, newKey, openssl } from "../../x509/pki.js";

const NAMES = ["a.example.com", "b.example.com"];
const [A] = NAMES;
const directory = scratchFolder();
const root = newCa("Root");
const issuer = newCa("Issuer", root);
const stranger = newCa("Issuer", newCa("Root"));
const key = newKey();
const crls = { body: Buffer.alloc(0), asked: 0 };
const crlServer = createHttpServer((_, response) => {
  crls.asked++;
  response.end(crls.body);
});
let serial = 0x80000000;

beforeAll(async () => {
  writeFileSync(join(directory, "roots.pem"), root.pem);
  await once(crlServer.listen(0, "127.0.0.1"), "listening");
});
afterAll(() => void crlServer.close());

function leaf({ names = NAMES, by = issuer, crl = false } = {}) {
  const extensions = [
    `subjectAltName=${names.map((name) => `DNS:${name}`)}`,
    crl ? `crlDistributionPoints=URI:http://127.0.0.1:${crlServer.address().port}/1.crl` : "",
  ].join("\n");
  const command = `x509 -req -in csr -days 90 -set_serial ${serial++} -extfile extensions -CA ca -CAkey key`;
  return `${openssl(command.split(" "), { csr: newCsr([], { key }), extensions, ca: by.pem, key: by.key })}${by.pem}`;
}

function crlOf(by, serials) {
  const index = serials.map((each) => `R\t490101000000Z\t260101000000Z\t${each.toUpperCase()}\tunknown\t/CN=x\n`);
  const config = "[ca]\ndefault_ca=own\n[own]\ndatabase=index\ndefault_md=sha256\ndefault_crl_days=7\n";
  const files = { config, index: index.join(""), ca: by.pem, key: by.key };
  const pem = openssl("ca -gencrl -config config -cert ca -keyfile key".split(" "), files);
  return openssl(["crl", "-in", "pem", "-outform", "DER"], { pem });
}

/** A TLS server, and an asset for it that has no credential, with `recorded` as what certwheel installed. */
async function fleet(serves, recorded = undefined) {
  const server = createServer({ key, cert: serves });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  const certificate_authorities = { ca: { directory: "https://127.0.0.1:1/dir", roots: "roots.pem" } };
  const config = parseConfig({ certificate_authorities, profiles: { linux: { key_type: "ec256" } } }, { directory });
  const time = { ahead: 0 };
  const clock = {
    ...systemClock,
    now: () => Date.now() + time.ahead,
    sleep: (ms, s) => systemClock.sleep(ms / 1000, s),
  };
  const wiring = await wire(config, { store: createMemoryStore(), clock });
  const engine = new Engine(wiring);
  onTestFinished(() => engine.close());
  const fields = { host_platform: "linux", common_name: A, subject_alternative_name: NAMES };
  const add = (system_name) =>
    engine.saveAsset({ system_name, ...fields, verify_address: `127.0.0.1:${server.address().port}` });
  const issue = (pem) =>
    wiring.records.issued.put(parseChain(pem).fingerprint, { chain: pem, certificate_authority: "ca", ordered_for: A });
  async function record(pem) {
    const { fingerprint, serial, issuer, notBefore, notAfter } = parseChain(pem);
    const dates = { not_before: notBefore.toISOString(), not_after: notAfter.toISOString() };
    const rest = { names: NAMES, key_type: "ec256", certificate_authority: "ca", staging: "one" };
    await issue(pem);
    await wiring.inventory.record(A, { fingerprint, serial, issuer, ...dates, ...rest });
  }
  await add(A);
  if (recorded) await record(recorded);
  /** The kinds of drift, and the plan's verdict afterwards. */
  async function look() {
    const [{ drift, status }] = (await engine.check([A])).results;
    return [status === "busy" ? status : drift.map(({ kind }) => kind).join(), (await engine.plan())[0].status];
  }
  return { server, wiring, engine, time, add, issue, record, look };
}

test("its own certificate is no drift until it is overdue, and a CA that is down is only a warning", async () => {
  const ours = leaf();
  const { engine, look, time } = await fleet(ours, ours);
  expect(await engine.check()).toMatchObject({
    results: [{ status: "ok" }],
    warnings: [expect.stringContaining("ca gave no renewal information")],
  });
  time.ahead = 70 * DAY;
  expect(await look()).toEqual(["", "due"]);
  time.ahead = 76 * DAY;
  expect(await look()).toEqual(["near_expiry", "due"]);
});

test("someone else's valid certificate is reported and left until it is due, even through an outage", async () => {
  const { server, look, time } = await fleet(leaf({ names: ["*.example.com"] }), leaf());
  expect(await look()).toEqual(["other_certificate", "not_due"]);
  server.close();
  expect(await look()).toEqual(["unreachable,other_certificate", "not_due"]);
  time.ahead = 61 * DAY;
  expect((await look())[1]).toBe("due");
});

test("an imported asset learns its expiry", async () => {
  const { engine, look } = await fleet(leaf());
  expect(await engine.plan()).toMatchObject([{ reason: "no known expiry" }]);
  expect(await look()).toEqual(["", "not_due"]);
  expect(await engine.plan()).toMatchObject([{ days_left: 89 }]);
});

test("an untrusted certificate, a missing name, a broken chain or an earlier certificate is replaced", async () => {
  const [ours, earlier] = [leaf(), leaf()];
  const { server, issue, look } = await fleet(ours, ours);
  await issue(earlier);
  for (const [cert, expected] of [
    [leaf({ by: stranger, crl: true }), ["other_certificate,broken_chain", "due"]],
    [leaf({ names: [A] }), ["other_certificate,missing_name", "due"]],
    [ours, ["", "not_due"]],
    [parseChain(ours).leaf.toString(), ["broken_chain", "due"]],
    [earlier, ["other_certificate", "due"]],
  ]) {
    server.setSecureContext({ key, cert });
    expect(await look()).toEqual(expected);
  }
  expect(crls.asked).toBe(0);
  server.close();
  expect(await look()).toEqual(["unreachable,other_certificate", "due"]);
});

test("a switch under way, or one that ends meanwhile, is not drift, but one that was left half-way is", async () => {
  const [ours, next] = [leaf(), leaf()];
  const { server, wiring, engine, record } = await fleet(next, ours);
  const context = await wiring.context();
  const probing = (probe) => new Engine({ ...wiring, context: async () => ({ ...context, probe }) });
  const asset = inventoryFields(await wiring.inventory.get(A));
  const where = { asset, platform: "linux-ssh", device: A, certificate_authority: "ca", staging: "two" };
  const leave = (phase) =>
    wiring.records.progress.update(A, () => ({
      ...where,
      names: NAMES,
      key_type: "ec256",
      phase,
      chain: next,
      notes: {},
    }));
  await leave("switching");
  await wiring.records.leases.put(`asset ${A}`, { holder: "a task", expires: Date.now() + DAY }, undefined);
  expect((await engine.check()).results).toMatchObject([{ status: "busy" }]);

  await wiring.records.leases.remove(`asset ${A}`);
  const refused = () => Promise.reject(new Error("connection refused"));
  expect((await probing(refused).check()).results).toMatchObject([
    { status: "drift", drift: [{ kind: "unreachable" }] },
  ]);
  await leave("staging");
  expect((await engine.check()).results).toMatchObject([{ status: "drift", drift: [{ kind: "other_certificate" }] }]);

  const rolledBack = (...asked) => context.probe(...asked).finally(() => server.setSecureContext({ key, cert: ours }));
  expect((await probing(rolledBack).check()).results).toMatchObject([{ status: "ok" }]);
  server.setSecureContext({ key, cert: next });

  await wiring.records.progress.remove(A);
  const racing = probing((...asked) => record(next).then(() => context.probe(...asked)));
  expect((await racing.check()).results).toMatchObject([{ status: "busy" }]);
  expect((await wiring.inventory.get(A)).status).toBeUndefined();
});

test("a CRL that the issuer signed shows a revocation, and is fetched once for all assets", async () => {
  const ours = leaf({ crl: true });
  const { wiring, engine, add, look } = await fleet(ours, ours);
  const status = async () => (await statusBySerial(identityOf(parseChain(ours)), wiring.records, Date.now()))?.status;
  await add("other.example.com");
  for (const [body, warning] of [
    [crlOf(stranger, [parseChain(ours).serial]), "not signed by"],
    [Buffer.from("<html>"), "not a CRL"],
    [Buffer.alloc(17 << 20), "larger than"],
  ]) {
    crls.body = body;
    const { results, warnings } = await engine.check();
    expect([results[0].status, warnings.join()]).toEqual(["ok", expect.stringContaining(warning)]);
  }
  crls.body = crlOf(issuer, []);
  expect(await look()).toEqual(["", "not_due"]);

  expect(await status()).not.toBe("revoked");

  Object.assign(crls, { body: crlOf(issuer, ["01", parseChain(ours).serial]), asked: 0 });
  expect((await engine.check()).results).toMatchObject(Array(2).fill({ drift: [{ kind: "revoked" }] }));
  expect(crls.asked).toBe(1);
  expect(await status()).toBe("revoked");
  expect(await engine.plan()).toMatchObject(Array(2).fill({ status: "due" }));
});

test("a CRL of a public CA's size is read", () => {
  const by = newCa("Large", undefined, { key: newKey("rsa2048") });
  const [listed, other] = [parseChain(leaf({ by })), parseChain(leaf({ by }))];
  const serials = Array.from({ length: 20_000 }, (_, n) => (0x100000 + n).toString(16));
  const crl = readCrl(crlOf(by, [...serials, listed.serial]), new X509Certificate(by.pem));
  expect([crl.lists(listed.leaf), crl.lists(other.leaf)]).toEqual([true, false]);
  expect(Math.round((crl.nextUpdate.getTime() - Date.now()) / DAY)).toBe(7);
});

test("a malformed asset hides no other, and its name stays text in the metrics", async () => {
  const { wiring, engine } = await fleet(leaf());
  await wiring.store.put("assets", 'x"\\\ny', { certificate_expiration: 7 });
  const { results } = await engine.check();
  expect(results.map(({ status }) => status)).toEqual(["ok", "failed"]);
  const text = exposition(results, Date.now());
  expect(text).toContain('certwheel_asset_ok{system_name="x\\"\\\\\\ny"} 0\n');
  const line = /^(# (HELP|TYPE) \w+ .+|\w+(\{(\w+="([^"\\]|\\["\\n])*",?)+\})? \d+)$/;
  for (const each of text.trimEnd().split("\n")) expect(each).toMatch(line);
});
