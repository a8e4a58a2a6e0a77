import { randomBytes } from "node:crypto";
import { mkdirSync, mkdtempSync, readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { NEW_EC_KEY, openssl } from "./openssl.js";

export type TestCa = Awaited<ReturnType<typeof createTestCa>>;

/** A throwaway root and intermediate that sign any CSR, for tests that need no ACME. */
export async function createTestCa(dir: string) {
  mkdirSync(dir, { recursive: true });
  const home = mkdtempSync(resolve(dir, "ca-"));
  const file = (name: string) => join(home, name);

  async function issue(csr: string, signer: string[], extensions: string[]) {
    const serial = `0x1${randomBytes(8).toString("hex")}`;
    writeFileSync(file(serial), `${extensions.join("\n")}\n`);
    return openssl(
      ["x509", "-req", "-sha256", "-days", "30", "-set_serial", serial, "-extfile", file(serial), ...signer],
      csr,
    );
  }
  async function makeAuthority(name: string, signer: string[]) {
    const csr = await openssl([
      "req",
      "-new",
      ...NEW_EC_KEY,
      "-keyout",
      file(`${name}.key`),
      "-subj",
      `/CN=Test ${name}`,
    ]);
    const extensions = ["basicConstraints=critical,CA:TRUE", "keyUsage=critical,keyCertSign"];
    writeFileSync(file(`${name}.pem`), await issue(csr, signer, extensions));
    return readFileSync(file(`${name}.pem`), "utf8");
  }
  const signedBy = (name: string) => ["-CA", file(`${name}.pem`), "-CAkey", file(`${name}.key`)];
  const rootPem = await makeAuthority("root", ["-signkey", file("root.key")]);
  const intermediatePem = await makeAuthority("intermediate", signedBy("root"));

  return {
    rootPem,
    intermediatePem,
    /** The leaf and the intermediate, for the subjectAltNames that the CSR asks for. */
    async sign(csr: string) {
      const names = (await openssl(["req", "-noout", "-text"], csr)).match(/DNS:[^\s,]+/g) ?? [];
      const extensions = [`subjectAltName=critical,${names.join(",")}`, "extendedKeyUsage=serverAuth"];
      return (await issue(csr, signedBy("intermediate"), extensions)) + intermediatePem;
    },
  };
}
