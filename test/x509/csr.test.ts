import { createPrivateKey, createPublicKey, X509Certificate } from "node:crypto";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { InputError } from "../../lib/runtime/errors.js";
import { checkCsr, MAX_CSR_BYTES, readCsr } from "../../lib/x509/csr.js";
import { newCsr, newKey, newLeaf, openssl } from "./pki.js";

const key = newKey();
const rsaKey = newKey("rsa2048");
const pem = newCsr(["www.example.com", "*.Example.com"], { key, subject: "/O=Müller/CN=WWW.example.com" });
const base64 = pem.replace(/-----.*\n/g, "");
const der = Buffer.from(base64, "base64");
const leaf = newLeaf(["www.example.com"], undefined, { key });

async function refusal(input) {
  const error = await readCsr(input).catch((error) => error);
  expect(error).toBeInstanceOf(InputError);
  expect(error.fix).toBeTruthy();
  return `${error.message} ${error.fix}`;
}

describe("reading a CSR", () => {
  it("gives its names, key and canonical forms", async () => {
    const csr = await readCsr(pem);
    expect(csr).toMatchObject({ pem, der, commonName: "www.example.com", keyType: "ec256" });
    expect(csr.names).toEqual(["www.example.com", "*.example.com"]);
    expect(csr.publicKey.equals(createPublicKey(key))).toBe(true);
  });

  it("takes RSA, P-384, other digests and a name that is only in the CN", async () => {
    const rsa = await readCsr(newCsr([], { key: rsaKey, subject: "/CN=a.example.com", args: ["-sha512"] }));
    expect(rsa).toMatchObject({ keyType: "rsa2048", names: ["a.example.com"] });
    const ec = await readCsr(newCsr(["a.example.com"], { key: newKey("ec384"), args: ["-sha384"] }));
    expect(ec).toMatchObject({ keyType: "ec384", commonName: undefined });
  });

  it("finds critical names among other extensions, and a CN stored as a BMPString", async () => {
    const config = "[req]\ndistinguished_name=dn\nstring_mask=MASK:0x800\n[dn]\n";
    const extensions = ["keyUsage=digitalSignature", "subjectAltName=critical,DNS:b.example.com"];
    const args = ["req", "-new", "-config", "config", "-key", "key", "-subj", "/CN=a.example.com"];
    const csr = openssl([...args, ...extensions.flatMap((line) => ["-addext", line])], { key, config });
    expect((await readCsr(csr)).names).toEqual(["a.example.com", "b.example.com"]);
  });

  it.each(
    Object.entries({
      DER: der,
      "DER with a line break after it": Buffer.concat([der, Buffer.from("\r\n")]),
      "bare base64": base64,
      "certreq's label and CRLF": pem.replaceAll("CERTIFICATE", "NEW CERTIFICATE").replaceAll("\n", "\r\n"),
      "UTF-8 with a mark": Buffer.from(`\ufeff${pem}`),
      "UTF-16LE": Buffer.from(`\ufeff${pem}`, "utf16le"),
      "UTF-16BE with no mark": Buffer.from(pem, "utf16le").swap16(),
      "a legacy code page around it": Buffer.from(`Grüße\n${pem}`, "latin1"),
      indented: pem.replace(/^/gm, "  \t"),
      "on one line": pem.replaceAll("\n", " "),
      "quoted in a mail": pem.replace(/^/gm, "> "),
      "a JSON string": JSON.stringify({ csr: pem }),
      "with typographic dashes": pem.replaceAll("-----", "\u2014\u2013"),
      "after openssl's text": openssl(["req", "-in", "csr", "-text"], { csr: pem }),
      "beside its key": key + pem,
    }),
  )("gives the same result for %s", async (_, input) => {
    expect((await readCsr(input)).pem).toBe(pem);
  });

  const pair = { key, cert: leaf.pem };
  const pkcs7 = ["crl2pkcs7", "-nocrl", "-certfile", "cert"];
  it.each([
    ["a private key", key],
    ["a private key", key.replace(/-----.*\n/g, "")],
    ["a private key", createPrivateKey(key).export({ type: "sec1", format: "der" })],
    ["a private key", createPrivateKey(rsaKey).export({ type: "pkcs1", format: "der" })],
    [
      "a private key",
      createPrivateKey(key).export({ type: "pkcs8", format: "der", cipher: "aes-128-cbc", passphrase: "x" }),
    ],
    ["a private key", key.replaceAll("PRIVATE KEY", "CERTIFICATE REQUEST")],
    ["a certificate", leaf.pem],
    ["a certificate", new X509Certificate(leaf.pem).raw],
    ["a public key", createPublicKey(key).export({ type: "spki", format: "pem" })],
    ["a public key", createPublicKey(key).export({ type: "spki", format: "der" })],
    ["PKCS#12", openssl(["pkcs12", "-export", "-inkey", "key", "-in", "cert", "-passout", "pass:x"], pair)],
    ["PKCS#7", openssl(pkcs7, pair)],
    ["PKCS#7", openssl([...pkcs7, "-outform", "der"], pair)],
    ["an archive", Buffer.from("PK\x03\x04rest")],
    ["empty", Buffer.alloc(0)],
    ["empty", " \r\n"],
    ["2 CSRs", pem + newCsr(["b.example.com"])],
    ["cut short", pem.slice(0, 200)],
    ["cut short", der.subarray(0, 200)],
    ["not a CSR", "hunter2 is the password!"],
    ["larger than 256 KiB", Buffer.alloc(MAX_CSR_BYTES + 1)],
  ])("says that a wrong file is %s, without showing it (%#)", async (what, input) => {
    const text = await refusal(input);
    expect(text).toContain(what);
    expect(text).not.toMatch(/[A-Za-z0-9+/]{24}|hunter2/);
  });

  const one = ["a.example.com"];
  it.each([
    ["an IP address", () => newCsr([...one, "IP:192.0.2.1"])],
    ["an e-mail address", () => newCsr([...one, "email:a@example.com"])],
    ["a URI", () => newCsr([...one, "URI:https://example.com"])],
    ["it is an IP address", () => newCsr(one, { subject: "/CN=192.0.2.1" })],
    ["not a host name", () => newCsr(one, { subject: "/CN=My Firewall" })],
    ["several common names", () => newCsr(one, { subject: "/CN=a.example.com/CN=b.example.com" })],
    ["not a fully qualified name", () => newCsr(["localhost"])],
    ["with xn--bcher-kva.example", () => newCsr([], { subject: "/CN=bücher.example" })],
    ["SHA-1", () => newCsr(one, { args: ["-sha1"] })],
    ["RSA-PSS", () => newCsr(one, { key: rsaKey, args: ["-sigopt", "rsa_padding_mode:pss"] })],
    ["rsa1024", () => newCsr(one, { key: newKey("rsa1024") })],
    ["secp521r1", () => newCsr(one, { key: newKey("ec521") })],
    ["names no host", () => newCsr([])],
    ["101 names", () => newCsr(Array.from({ length: 101 }, (_, n) => `h${n}.example.com`))],
    ["signature does not match", () => Buffer.from(der.toString("latin1").replace("www", "xxx"), "latin1")],
  ])("refuses what a CA would: %s", async (why, make) => {
    expect(await refusal(make())).toContain(why);
  });

  it("answers any damage with an InputError, or with the same names and key", async () => {
    const intact = await readCsr(der);
    const damage = fc.asyncProperty(fc.nat(der.length - 1), fc.integer({ min: 1, max: 255 }), async (at, bits) => {
      const result = await readCsr(der.map((byte, index) => (index === at ? byte ^ bits : byte))).catch((e) => e);
      if (result instanceof Error) expect(result).toBeInstanceOf(InputError);
      else expect([result.names, result.publicKey.equals(intact.publicKey)]).toEqual([intact.names, true]);
    });
    await fc.assert(damage, { seed: 2, numRuns: 600 });
  });
});

describe("checking a device's CSR", () => {
  it("wants exactly the requested names, in any order, and the requested key type", async () => {
    const csr = await readCsr(pem);
    const names = ["*.example.com", "www.example.com"];
    expect(() => checkCsr(csr, { names, keyType: "ec256" })).not.toThrow();
    expect(() => checkCsr(csr, { names: names.slice(1), keyType: "ec256" })).toThrow(/was asked for/);
    expect(() => checkCsr(csr, { names: [...names, "example.com"], keyType: "ec256" })).toThrow(/was asked for/);
    expect(() => checkCsr(csr, { names, keyType: "rsa2048" })).toThrow("key is ec256, but rsa2048");
  });
});
