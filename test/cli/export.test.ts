import { spawnSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { loadConfig } from "../../lib/config/config.js";
import { Engine } from "../../lib/engine/engine.js";
import { wire } from "../../lib/engine/wiring.js";
import { parseChain } from "../../lib/x509/chain.js";
import { certwheel, scratchFolder } from "../lab/cli.js";
import { newCa, newKey, newLeaf, openssl } from "../x509/pki.js";

const cwd = scratchFolder();
const pems = {};
const run = (args, options = {}) => certwheel(["export", ...args], { cwd, ...options });
const certificatesIn = (output) => parseChain(output.toString()).pem;
const readStore = (file, password) => openssl(["pkcs12", "-in", "file", "-passin", `pass:${password}`], { file });
let engine;

beforeAll(async () => {
  writeFileSync(join(cwd, "certwheel.config.json"), "{}");
  const wiring = await wire(await loadConfig(join(cwd, "certwheel.config.json")));
  engine = new Engine(wiring);
  await engine.saveAsset({ system_name: "new.example.com", host_platform: "linux" });
  for (const key_type of ["rsa2048", "ec256"]) {
    const name = `${key_type}.example.com`;
    const ca = newCa("Issuer", undefined, { key: newKey(key_type) });
    const leaf = newLeaf([name], ca, { key: newKey(key_type) }).pem;
    pems[key_type] = { leaf, chain: leaf + ca.pem };
    const { fingerprint, serial, issuer, notBefore, notAfter, names } = parseChain(leaf);
    const dates = { not_before: notBefore.toISOString(), not_after: notAfter.toISOString() };
    const origin = { certificate_authority: "ca", staging: "s" };
    await engine.saveAsset({ system_name: name, host_platform: "linux" });
    await wiring.records.issued.put(fingerprint, { chain: leaf + ca.pem, ordered_for: name, ...origin }, undefined);
    await wiring.inventory.record(name, { fingerprint, serial, issuer, names, key_type, ...dates, ...origin });
  }
  return () => engine.close();
});

test.each(["rsa2048", "ec256"])("OpenSSL reads every format of an %s certificate", async (type) => {
  const { leaf, chain } = pems[type];
  const exported = (options) => engine.exportCertificate(`${type}.example.com`, options);
  const read = async (format, ...args) =>
    certificatesIn(openssl([...args, "-in", "f"], { f: await exported({ format }) }));
  expect(await read("pem", "x509")).toBe(leaf);
  expect(await read("der", "x509", "-inform", "DER")).toBe(leaf);
  expect(await read("pkcs7", "pkcs7", "-print_certs")).toBe(chain);
  expect(await read("pkcs7-der", "pkcs7", "-print_certs", "-inform", "DER")).toBe(chain);
  const store = await exported({ format: "pkcs12", password: "pässword" });
  expect(certificatesIn(readStore(store, "pässword"))).toBe(chain);
  expect(readStore(store, "pässword").toString()).toMatch(/2\.16\.840\.1\.113894\.746875\.1\.1|Trusted key usage/);
  expect(() => readStore(store, "wrong")).toThrow("Mac verify error");
});

test("writes to standard output or a file, with a password from standard input or a secret", async () => {
  const name = "ec256.example.com";
  expect((await run([name])).stdout).toBe(pems.ec256.chain);
  await run([name, "--out", "a.p12", "--password-stdin"], { input: "one\r\n" });
  await run([name, "--out", "b.pfx", "--leaf", "--password-from", "env:PASS"], { env: { PASS: "two" } });
  expect(certificatesIn(readStore(readFileSync(join(cwd, "a.p12")), "one"))).toBe(pems.ec256.chain);
  expect(certificatesIn(readStore(readFileSync(join(cwd, "b.pfx")), "two"))).toBe(pems.ec256.leaf);
});

test("refuses what cannot be exported, a password as an argument, and to overwrite a key", async () => {
  const name = "ec256.example.com";
  await expect(engine.exportCertificate("new.example.com")).rejects.toThrow("holds no certificate");
  await expect(engine.exportCertificate(name, { format: "der", chain: true })).rejects.toThrow("one certificate");
  await expect(engine.exportCertificate(name, { format: "pkcs12" })).rejects.toThrow("needs a password");
  const literal = await run([name, "--format", "pkcs12", "--password-from", "hunter2"]);
  expect([literal.code, literal.stderr.includes("hunter2")]).toEqual([2, false]);
  writeFileSync(join(cwd, "key.pem"), newKey());
  expect(await run([name, "--out", "key.pem"])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("private key"),
  });
});

test("writes nothing binary to a terminal", () => {
  const terminal = ["--import", "data:text/javascript,process.stdout.isTTY=true", process.env.CERTWHEEL_UNDER_TEST];
  const args = [...terminal, "export", "ec256.example.com", "--format", "der"];
  const result = spawnSync(process.execPath, args, { cwd, encoding: "utf8" });
  expect(result).toMatchObject({ status: 2, stdout: "", stderr: expect.stringContaining("terminal") });
});
