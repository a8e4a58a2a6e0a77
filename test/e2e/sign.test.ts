import { execFileSync } from "node:child_process";
import { createPrivateKey, X509Certificate } from "node:crypto";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { scratchFolder, siteOn } from "../lab/cli.js";
import { startLab } from "../lab/lab.js";
import { startRoute53 } from "../lab/route53.js";

const dir = scratchFolder();
const at = (name) => join(dir, name);
let lab;
let site;

function request(file, names, form = "PEM") {
  const key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", at(`${file}.key`)];
  const sans = ["-subj", `/CN=${names[0]}`, "-addext", `subjectAltName=${names.map((name) => `DNS:${name}`)}`];
  execFileSync("openssl", ["req", "-new", ...key, ...sans, "-outform", form, "-out", at(`${file}.csr`)], {
    stdio: "pipe",
  });
  return at(`${file}.csr`);
}

function expectSigned(file) {
  const chain = at(`out/${file}.pem`);
  execFileSync("openssl", ["verify", "-CAfile", lab.rootsPath, "-untrusted", chain, chain], { stdio: "pipe" });
  const key = createPrivateKey(readFileSync(at(`${file}.key`)));
  expect(new X509Certificate(readFileSync(chain)).checkPrivateKey(key)).toBe(true);
}

beforeAll(async () => {
  lab = await startLab({ dir, hosts: ["a.example.com", "b.example.com"] });
  site = await siteOn(lab, []);
});
afterAll(() => lab?.stop());

test("signs PEM, DER and UTF-16 files, some for the same names, and goes on past one that fails", async () => {
  const wide = request("wide", ["a.example.com"]);
  writeFileSync(wide, Buffer.from(`\ufeff${readFileSync(wide, "utf8").replaceAll("\n", "\r\n")}`, "utf16le"));
  const files = [request("bare", ["bare.example.com"]), request("pem", ["a.example.com"]), wide];
  files.push(request("der", ["b.example.com", "*.b.example.com"], "DER"));
  const { code, json } = await site.run("sign", ...files, "--ca", "lets_encrypt", "--out", at("out"), "--json");
  expect(json().results.map(({ status }) => status)).toEqual(["failed", "signed", "signed", "signed"]);
  expect(json().results[0].error.fix).toContain("_acme-challenge.bare.example.com. CNAME");
  expect(code).toBe(1);
  for (const file of ["pem", "der", "wide"]) expectSigned(file);
  expect(await lab.bind.allTxt()).toEqual([]);
});

test("orders nothing when a file is not a CSR, and does not print it", async () => {
  const [good, orders] = [request("good", ["a.example.com"]), lab.pebble.orders()];
  const { code, stdout, stderr } = await site.run("sign", good, at("good.key"), "--out", at("none"));
  expect(stderr).toMatch(/good\.key: .*private key/);
  expect(stdout + stderr).not.toContain(readFileSync(at("good.key"), "utf8").split("\n")[1]);
  expect([code, lab.pebble.orders(), existsSync(at("none"))]).toEqual([2, orders, false]);
});

test("never writes a chain over a private key", async () => {
  const csr = request("own", ["a.example.com"]);
  writeFileSync(at("own.pem"), readFileSync(at("own.key")));
  expect(await site.run("sign", csr, "--out", dir)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("holds a private key"),
  });
});

test("proves names through Route 53", async () => {
  const route53 = await startRoute53({
    zones: [{ id: "ZLAB", name: "acme.example.net" }],
    bind: lab.bind,
    syncMs: 100,
  });
  try {
    const zone = { name: "acme.example.net", provider: "route53", hosted_zone_id: "ZLAB", endpoint: route53.url };
    const aws = await siteOn(lab, [], (config) => (config.dns.zones = [zone]));
    const { code, stdout } = await aws.run(
      "sign",
      request("aws", ["b.example.com", "*.b.example.com"]),
      "--out",
      at("out"),
    );
    expect(code, stdout).toBe(0);
    expectSigned("aws");
    await expect.poll(() => lab.bind.allTxt()).toEqual([]);
  } finally {
    await route53.stop();
  }
});
