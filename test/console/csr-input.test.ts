import { execFileSync } from "node:child_process";
import { generateKeyPairSync } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { csrInFile, pastedCsr } from "../../lib/console/views/certificates/csr-input.js";
import { readCsr } from "../../lib/x509/csr.js";
import { scratchFolder } from "../lab/cli.js";

const { privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
const key = (type, format) => privateKey.export({ type, format });
const keyPath = join(scratchFolder(), "key.pem");
writeFileSync(keyPath, key("pkcs8", "pem"));
const request = [
  "req",
  "-new",
  "-key",
  keyPath,
  "-subj",
  "/CN=a.example.com",
  "-addext",
  "subjectAltName=DNS:a.example.com",
];
const pem = execFileSync("openssl", request, { encoding: "utf8" });
const der = execFileSync("openssl", [...request, "-outform", "DER"]);
const utf16 = (text) => Buffer.from(text, "utf16le");

test.each([
  ["PEM", pem],
  ["DER", der],
  ["bare base64", der.toString("base64")],
  ["UTF-8 with a mark and CRLF", `\ufeff${pem.replaceAll("\n", "\r\n")}`],
  ["UTF-16", utf16(`\ufeff${pem}`)],
  ["UTF-16 with no mark", utf16(pem)],
  ["big-endian UTF-16", utf16(`\ufeff${pem}`).swap16()],
])("a CSR saved as %s reaches the API in a form that it reads", async (_, content) => {
  expect((await readCsr(await csrInFile(new Blob([content])))).names).toEqual(["a.example.com"]);
});

test.each([
  ["PEM", key("pkcs8", "pem")],
  ["PEM after its CSR", pem + key("sec1", "pem")],
  ["UTF-16", utf16(`\ufeff${key("pkcs8", "pem")}`)],
  ["PKCS#8 in DER", key("pkcs8", "der")],
  ["SEC 1 in DER", key("sec1", "der")],
  ["bare base64", key("pkcs8", "der").toString("base64")],
])("a private key as %s is refused before it is sent", async (_, content) => {
  await expect(csrInFile(new Blob([content]))).rejects.toThrow("holds a private key");
  if (typeof content === "string") expect(() => pastedCsr(content)).toThrow("holds a private key");
});

test("a file past the limit is refused", async () => {
  await expect(csrInFile(new Blob([Buffer.alloc(65_537)]))).rejects.toThrow("64 KiB");
});
