import { randomBytes, X509Certificate } from "node:crypto";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { AcmeProblem } from "../../lib/acme/problem.js";
import { DAY } from "../../lib/runtime/clock.js";
import { NetworkError } from "../../lib/runtime/http.js";
import { checkChain } from "../../lib/x509/chain.js";
import { readCsr } from "../../lib/x509/csr.js";
import { type Bind, startBind } from "../lab/bind.js";
import { type Pebble, startPebble } from "../lab/pebble.js";
import { newCsr, newKey } from "../x509/pki.js";
import { authorityFor, edited, memoryAccounts, prove, reply, signal, skippingClock } from "./client.js";

const dir = mkdtempSync(join(tmpdir(), "certwheel-acme-"));
let bind: Bind;
let pebble: Pebble;

beforeAll(async () => {
  bind = await startBind({ dir });
  pebble = await startPebble({
    dir,
    dns: bind,
    alternateRoots: 1,
    profiles: {
      long: { description: "Ninety days", validityPeriod: 90 * 86_400 },
      short: { description: "Six days", validityPeriod: 6 * 86_400 },
    },
    config: { domainBlocklist: ["blocked.example.com"] },
    env: { PEBBLE_WFE_NONCEREJECT: "30", PEBBLE_AUTHZREUSE: "100" },
  });
});
afterAll(async () => {
  await Promise.all([pebble?.stop(), bind?.stop()]);
  rmSync(dir, { recursive: true });
});

async function ownPebble(options) {
  const own = await startPebble({ dir, dns: bind, ...options });
  onTestFinished(() => own.stop());
  return own;
}

const newName = () => `h${randomBytes(4).toString("hex")}.example.com`;

async function readyOrder(authority, names = [newName()], key = newKey()) {
  const order = await authority.order(names, signal);
  await prove(bind, order);
  return { order, names, csr: await readCsr(newCsr(names, { key })) };
}

async function issue(authority, warn?) {
  const { order, csr } = await readyOrder(authority);
  return order.finalize(csr, signal, warn);
}

const problem = (kind: string) => `urn:ietf:params:acme:error:${kind}`;
const saying = (text: string) => expect.stringContaining(text);
const lostAnswer = () => new NetworkError("https://127.0.0.1", new Error("socket hang up"));

describe("issuing", () => {
  it.each(["rsa2048", "ec256", "ec384"])("gets a full chain for %s, a wildcard beside its apex", async (keyType) => {
    const authority = authorityFor(pebble, { email: "pki@example.com" });
    const name = newName();
    const { order, csr } = await readyOrder(authority, [name, `*.${name}`], newKey(keyType));
    const chain = await order.finalize(csr, signal);
    checkChain(chain, csr, await authority.roots(), Date.now());
    expect([chain.keyType, chain.certificates.length]).toEqual([keyType, 4]);
    expect(await bind.txt(`_acme-challenge.${name}`)).toHaveLength(2);
  });

  it("needs no proof for a name that is proven already", async () => {
    const authority = authorityFor(pebble);
    const { names } = await readyOrder(authority);
    const other = newName();
    const challenges = await (await authority.order([...names, other], signal)).challenges(signal);
    expect(challenges.map(({ name }) => name)).toEqual([other]);
  });

  it("shares one account, its nonces and the request limit among many orders", async () => {
    const seen = { heads: 0, open: 0, most: 0 };
    const intercept = (request, send) => {
      if (request.method === "HEAD") seen.heads++;
      seen.most = Math.max(seen.most, ++seen.open);
      return send().finally(() => seen.open--);
    };
    const before = pebble.accounts();
    const authority = authorityFor(pebble, { max_concurrent_requests: 3 }, { intercept });
    // Pebble can deadlock when new orders overlap with reads of authorizations.
    const orders = await Promise.all(Array.from({ length: 8 }, () => authority.order([newName()], signal)));
    const finish = async (order) => {
      const names = (await prove(bind, order)).map(({ name }) => name);
      return order.finalize(await readCsr(newCsr(names)), signal);
    };
    await Promise.all(orders.map(finish));
    expect([pebble.accounts() - before, seen.most]).toEqual([1, 3]);
    expect(seen.heads).toBeLessThanOrEqual(3);
  });

  it("orders with a profile, and names the profiles for an unknown one", async () => {
    const unknown = authorityFor(pebble, { acme_profile: "shrot" });
    const fix = saying(pebble.supports.profiles ? "long, short" : "offers none");
    await expect(unknown.inspect(signal)).rejects.toMatchObject({ fix });
    await expect(unknown.order([newName()], signal)).rejects.toThrow('no profile "shrot"');
    for (const [acme_profile, days] of pebble.supports.profiles ? Object.entries({ short: 6, long: 90 }) : []) {
      const { notAfter, notBefore } = await issue(authorityFor(pebble, { acme_profile }));
      expect((notAfter - notBefore) / DAY).toBeCloseTo(days);
    }
  });

  it("takes the preferred chain, and warns when there is none such", async () => {
    const roots = pebble.roots.map((pem) => new X509Certificate(pem).subject);
    const warnings = [];
    const rootFor = async (preferred_chain) => {
      const chain = await issue(authorityFor(pebble, { preferred_chain }), (text) => warnings.push(text));
      return chain.certificates.at(-1).issuer;
    };
    for (const root of roots) expect(await rootFor(root.replace("CN=", ""))).toBe(root);
    expect(await rootFor("Retired Root")).toBe(roots[0]);
    expect(warnings).toEqual([saying(roots[1].replace("CN=", ""))]);
  });

  it("ignores challenges of unknown types, and says so when none is dns-01", async () => {
    let keep = true;
    const odd = { type: "future-01", url: 7, error: "odd" };
    const intercept = async (_, send) =>
      edited(await send(), (json) => ({ ...json, challenges: [odd, ...((keep && json.challenges) || [])] }));
    const authority = authorityFor(pebble, {}, { intercept });
    expect((await issue(authority)).names).toHaveLength(1);
    keep = false;
    await expect(issue(authority)).rejects.toThrow("no dns-01 challenge");
  });
});

describe("accounts", () => {
  it("inspects without making one", async () => {
    const accounts = memoryAccounts();
    const authority = authorityFor(pebble, { caa_identities: ["ca.example"] }, { accounts });
    expect(await authority.inspect(signal)).toEqual({ caaIdentities: ["ca.example"], accountUrl: undefined });
    expect(accounts.stored.size).toBe(0);
    await authority.order([newName()], signal);
    expect((await authority.inspect(signal)).accountUrl).toMatch(/^https:/);
  });

  it("does not accept terms for the operator", async () => {
    const authority = authorityFor(pebble, { accept_terms: false });
    await expect(authority.inspect(signal)).rejects.toMatchObject({ fix: saying("accept_terms") });
    await expect(authority.order([newName()], signal)).rejects.toThrow("terms of service");
  });

  it("binds an external account with each algorithm, and explains a missing or wrong key", async () => {
    const key = randomBytes(64).toString("base64url");
    const ca = await ownPebble({ eabKeys: { kid1: key } });
    const bound = (algorithm, secret) =>
      authorityFor(ca, { eab: { kid: "kid1", hmac_key: "env:K", algorithm } }, { secrets: { "env:K": secret } });
    for (const algorithm of ["HS256", "HS384", "HS512"]) await issue(bound(algorithm, key));
    expect([ca.accounts(), ca.issued()]).toEqual([3, 3]);
    await expect(authorityFor(ca).inspect(signal)).rejects.toThrow("requires external account binding");
    await expect(issue(bound("HS256", "A".repeat(86)))).rejects.toMatchObject({ fix: saying("hmac_key") });
    await expect(bound("HS256", `"${key}"`).inspect(signal)).rejects.toThrow(
      /^eab.hmac_key \(env:K\) is not base64url$/,
    );
  });

  it("uses the account of a given key, and keeps that key out of the store", async () => {
    const options = { accounts: memoryAccounts(), secrets: { "env:KEY": newKey("rsa2048"), "env:BAD": "hunter2" } };
    const { order } = await readyOrder(authorityFor(pebble, { account_key: "env:KEY" }, options));
    const again = authorityFor(pebble, { account_key: "env:KEY", accept_terms: false }, options);
    expect((await again.inspect(signal)).accountUrl).toMatch(/^https:/);
    expect((await again.resume(order.url, signal))?.url).toBe(order.url);
    expect(options.accounts.stored.size).toBe(0);
    const bad = authorityFor(pebble, { account_key: "env:BAD" }, options);
    await expect(bad.inspect(signal)).rejects.toThrow("(env:BAD) is not an RSA or ECDSA private key");
  });

  it("asks the CA only once about a given key, however many assets are inspected", async () => {
    const options = { secrets: { "env:KEY": newKey() } };
    await authorityFor(pebble, { account_key: "env:KEY" }, options).order([newName()], signal);
    let answers = 0;
    const intercept = async (_, send) => {
      const response = await send();
      if (response.headers.location) answers++;
      return response;
    };
    const authority = authorityFor(pebble, { account_key: "env:KEY" }, { ...options, intercept });
    await Promise.all([authority.inspect(signal), authority.inspect(signal)]);
    await authority.inspect(signal);
    expect(answers).toBe(1);
  });

  it("registers again, once, when the CA has forgotten the account", async () => {
    const accounts = memoryAccounts();
    const url = new URL("/my-account/ffffff", pebble.directory).href;
    accounts.stored.set(pebble.directory, { key: newKey(), url });
    const before = pebble.accounts();
    const authority = authorityFor(pebble, {}, { accounts });
    await Promise.all(Array.from({ length: 3 }, () => authority.order([newName()], signal)));
    expect(pebble.accounts() - before).toBe(1);
    expect(accounts.stored.get(pebble.directory).url).not.toBe(url);
  });

  it("carries on for others when the caller that began the registration gives up", async () => {
    const first = new AbortController();
    const intercept = (request, send) => {
      if (request.method === "POST") first.abort(new Error("stopped"));
      return send();
    };
    const authority = authorityFor(pebble, {}, { intercept });
    const results = await Promise.allSettled([first.signal, signal].map((each) => authority.order([newName()], each)));
    expect(results.map(({ status }) => status)).toEqual(["rejected", "fulfilled"]);
  });
});

describe("resuming", () => {
  it("goes on from pending, ready and valid in a new process, with one certificate", async () => {
    const accounts = memoryAccounts();
    const names = [newName()];
    const csr = await readCsr(newCsr(names));
    const { url } = await authorityFor(pebble, {}, { accounts }).order(names, signal);
    const resume = () => authorityFor(pebble, {}, { accounts }).resume(url, signal);
    const before = pebble.issued();
    expect(await prove(bind, await resume())).toHaveLength(1);
    expect(await (await resume()).challenges(signal)).toEqual([]);
    const chain = await (await resume()).finalize(csr, signal);
    expect((await (await resume()).finalize(csr, signal)).pem).toBe(chain.pem);
    expect(pebble.issued() - before).toBe(1);
  });

  it("waits for an order that is processing, heeding Retry-After within reason", async () => {
    const accounts = memoryAccounts();
    const { order, csr } = await readyOrder(authorityFor(pebble, {}, { accounts }));
    const chain = await order.finalize(csr, signal);
    const clock = skippingClock();
    const until = clock.now() + 20_000;
    const slow = (json) => (clock.now() < until ? { ...json, status: "processing" } : json);
    const intercept = async (_, send) => edited(await send(), slow, { "retry-after": "86400" });
    const resumed = await authorityFor(pebble, {}, { accounts, clock, intercept }).resume(order.url, signal);
    expect((await resumed.finalize(csr, signal)).pem).toBe(chain.pem);
    expect([clock.waits[0], clock.waits.at(-1)]).toEqual([10, 30_000]);
  });

  it("gives up an order that has expired, is unknown or is another account's, but not in an outage", async () => {
    const accounts = memoryAccounts();
    const { url } = await authorityFor(pebble, {}, { accounts }).order([newName()], signal);
    const resume = (options, at = url) => authorityFor(pebble, {}, { accounts, ...options }).resume(at, signal);
    expect(await resume({ clock: { now: () => Date.now() + 30 * DAY } })).toBeUndefined();
    expect(await resume({}, `${url}x`)).toBeUndefined();
    expect(await resume({ accounts: memoryAccounts() })).toBeUndefined();
    for (const status of [403, 503]) {
      const intercept = async (request, send) => (request.url === url ? reply(status, "<html>") : send());
      await expect(resume({ intercept, clock: skippingClock() })).rejects.toMatchObject({ status });
    }
  });

  it.each([
    ["the answer to finalize", /finalize/, true],
    ["the request to finalize", /finalize/, false],
    ["the answer to a challenge", /chalZ/, true],
  ])("issues exactly one certificate when %s is lost", async (_, pattern, arrives) => {
    let lost = false;
    const intercept = async (request, send) => {
      if (lost || !pattern.test(request.url)) return send();
      const response = arrives ? await send() : undefined;
      if (response?.status === 400) return response;
      lost = true;
      throw lostAnswer();
    };
    const before = pebble.issued();
    await issue(authorityFor(pebble, {}, { intercept, clock: skippingClock() }));
    expect([lost, pebble.issued() - before]).toEqual([true, 1]);
  });

  it("gets each key its own certificate when the CA gives two requests one order", async () => {
    const authority = authorityFor(pebble);
    const { order, names, csr } = await readyOrder(authority);
    const [same, otherCsr] = [await authority.resume(order.url, signal), await readCsr(newCsr(names))];
    await order.finalize(csr, signal);
    const chain = await same.finalize(otherCsr, signal);
    expect(chain.leaf.publicKey.equals(otherCsr.publicKey)).toBe(true);
    expect((await same.finalize(otherCsr, signal)).pem).toBe(chain.pem);
  });
});

describe("failures", () => {
  it("shows the CA's problem document", async () => {
    const error = await authorityFor(pebble)
      .order(["blocked.example.com"], signal)
      .catch((error) => error);
    expect(error).toBeInstanceOf(AcmeProblem);
    expect(error).toMatchObject({ type: problem("rejectedIdentifier"), status: 400, fix: saying("Remove that name") });
    expect(error.message).toContain(error.detail);
  });

  it("shows why a validation failed, at every later step too", async () => {
    const authority = authorityFor(pebble);
    const name = newName();
    const order = await authority.order([name], signal);
    await bind.update(`add _acme-challenge.${name} 1 TXT "wrong"`);
    const [challenge] = await order.challenges(signal);
    const expected = {
      type: problem("unauthorized"),
      message: saying("Correct value not found"),
      fix: saying("_acme-challenge"),
    };
    await expect(challenge.validate(signal)).rejects.toMatchObject(expected);
    await expect(order.challenges(signal)).rejects.toMatchObject(expected);
    await expect(order.finalize(await readCsr(newCsr([name])), signal)).rejects.toMatchObject({
      message: saying("Correct value not found"),
    });
    expect(await authority.resume(order.url, signal)).toBeUndefined();
  });

  it("stops waiting for a validation that never ends", async () => {
    const intercept = async (request, send) => (/chalZ/.test(request.url) ? reply(200, {}) : send());
    const error = await issue(authorityFor(pebble, {}, { intercept, clock: skippingClock() })).catch((error) => error);
    expect(error.fault).toBe("refused");
    expect(error.message).toMatch(/did not finish validating h\w+.example.com within 300 s/);
  });

  it.each([
    ["finalize must be an https", (json) => ({ ...json, finalize: json.finalize?.replace("https", "http") })],
    ["which was not ordered", (json) => ({ ...json, identifier: { type: "dns", value: "other.example.com" } })],
    ["made an order for other", (json) => ({ ...json, identifiers: [{ type: "dns", value: "other.example.com" }] })],
  ])("refuses a CA's answer: %s", async (why, edit) => {
    const intercept = async (_, send) => edited(await send(), edit);
    await expect(issue(authorityFor(pebble, {}, { intercept }))).rejects.toThrow(why);
  });

  it("names the setting for an untrusted or wrong directory", async () => {
    const fixFor = (settings) =>
      authorityFor(pebble, settings)
        .inspect(signal)
        .catch(({ fix }) => fix);
    expect(await fixFor({ directory_roots: undefined })).toContain('"directory_roots"');
    expect(await fixFor({ directory: `${pebble.directory}x` })).toContain('"directory"');
    for (const key of ["roots", "directory_roots"]) {
      expect(await fixFor({ [key]: `${pebble.rootsPath}x` })).toContain(`certificate_authorities.test.${key}.`);
    }
  });
});
