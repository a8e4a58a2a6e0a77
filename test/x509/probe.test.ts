import { once } from "node:events";
import { createServer as createTcpServer } from "node:net";
import { createServer } from "node:tls";
import { expect, it, onTestFinished } from "vitest";
import { uninterrupted } from "../../lib/runtime/waiting.js";
import { probe } from "../../lib/x509/probe.js";
import { newCa, newKey, newLeaf } from "./pki.js";

const root = newCa("Root");
const upper = newCa("Upper", root);
const issuer = newCa("Issuer", upper);
const names = ["www.example.com", "*.apps.example.com"];
const ec = newLeaf(names, issuer);
const rsa = newLeaf(names, issuer, { key: newKey("rsa2048") });
const full = (leaf) => ({ key: leaf.key, cert: leaf.pem + issuer.pem + upper.pem });
const options = { name: "www.example.com", roots: [root.pem], signal: uninterrupted() };

async function listen(server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return { host: "127.0.0.1", port: server.address().port };
}
const serve = (tls) => listen(createServer(tls));

it("reports the chain exactly as served, and trusts a complete one", async () => {
  const served = await probe(await serve(full(ec)), options);
  expect(served).toMatchObject({ trusted: true, chain: { pem: full(ec).cert } });
  expect(served.problem).toBeUndefined();
});

it("does not trust a chain that lacks an intermediate, even one listed in the roots", async () => {
  const endpoint = await serve({ key: ec.key, cert: ec.pem + issuer.pem });
  const served = await probe(endpoint, { ...options, roots: [root.pem, upper.pem] });
  expect(served).toMatchObject({ trusted: false, problem: expect.stringContaining("incomplete") });
  expect(served.chain.pem).toBe(ec.pem + issuer.pem);
  expect((await probe(endpoint, { ...options, roots: [upper.pem] })).trusted).toBe(true);
});

it("does not trust another root or another name", async () => {
  const endpoint = await serve(full(ec));
  expect((await probe(endpoint, { ...options, roots: [newCa("Root").pem] })).trusted).toBe(false);
  expect((await probe(endpoint, { ...options, roots: undefined })).trusted).toBe(false);
  for (const name of ["mail.example.com", "*.example.com", "apps.example.com"]) {
    expect((await probe(endpoint, { ...options, name })).problem).toContain(`does not cover ${name}`);
  }
});

it("asks for a name under a wildcard", async () => {
  const server = createServer(full(newLeaf(["default.example.com"], issuer)));
  server.addContext("*.apps.example.com", full(ec));
  const served = await probe(await listen(server), { ...options, name: "*.apps.example.com" });
  expect(served).toMatchObject({ trusted: true, chain: { names } });
});

it("sees a new certificate at once", async () => {
  const server = createServer(full(ec));
  const endpoint = await listen(server);
  expect((await probe(endpoint, options)).chain.keyType).toBe("ec256");
  server.setSecureContext(full(rsa));
  expect((await probe(endpoint, options)).chain.keyType).toBe("rsa2048");
});

it.each(["TLSv1.2", "TLSv1.3"])("picks the key type over %s, or reports the only one", async (maxVersion) => {
  const both = await serve({ key: [ec.key, rsa.key], cert: [full(ec).cert, full(rsa).cert], maxVersion });
  const [onlyEc, onlyRsa] = [await serve({ ...full(ec), maxVersion }), await serve({ ...full(rsa), maxVersion })];
  const seen = async (endpoint, keyType) => (await probe(endpoint, { ...options, keyType })).chain.keyType;
  expect([await seen(both, "rsa2048"), await seen(both, "ec256")]).toEqual(["rsa2048", "ec256"]);
  expect([await seen(onlyEc, "rsa2048"), await seen(onlyRsa, "ec256")]).toEqual(["ec256", "rsa2048"]);
});

it("sees the weak self-signed certificate of a TLS 1.0 appliance", async () => {
  const { key, pem } = newLeaf(names, undefined, { key: newKey("rsa1024") });
  const old = { minVersion: "TLSv1", maxVersion: "TLSv1", ciphers: "AES128-SHA:@SECLEVEL=0" };
  const served = await probe(await serve({ key, cert: pem, ...old }), { ...options, keyType: "rsa2048" });
  expect(served).toMatchObject({ trusted: false, problem: expect.stringContaining("self-signed"), chain: { pem } });
});

it("says why there was no handshake", async () => {
  const closed = createTcpServer();
  const nobody = await listen(closed);
  const http = await listen(createTcpServer((socket) => socket.on("error", () => {}).end("HTTP/1.1 400 Bad\r\n\r\n")));
  const silent = await listen(createTcpServer());
  closed.close();
  const fix = expect.stringContaining("verify_address");
  await expect(probe(nobody, options)).rejects.toMatchObject({ message: expect.stringContaining("ECONNREFUSED"), fix });
  await expect(probe(http, options)).rejects.toMatchObject({ fix: expect.stringContaining("speaks TLS") });
  await expect(probe(silent, { ...options, timeoutMs: 50 })).rejects.toThrow("no answer within 0.05 s");
  await expect(probe(silent, { ...options, signal: AbortSignal.timeout(20) })).rejects.toThrow(/aborted/);
});
