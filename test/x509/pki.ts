import { execFileSync } from "node:child_process";
import { generateKeyPairSync, randomUUID } from "node:crypto";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

export interface Pair {
  readonly key: string;
  readonly pem: string;
}

/** Runs openssl in a folder of these files, and returns what it prints. */
export function openssl(args: string[], files: Record<string, string | Buffer> = {}): Buffer {
  const cwd = mkdtempSync(join(tmpdir(), "certwheel-pki-"));
  try {
    for (const [name, content] of Object.entries(files)) writeFileSync(join(cwd, name), content);
    return execFileSync("openssl", args, { cwd, stdio: "pipe" });
  } finally {
    rmSync(cwd, { recursive: true });
  }
}

/** `type` is `rsa` or `ec` and a size. */
export function newKey(type = "ec256"): string {
  const size = Number(type.replace(/\D/g, ""));
  const { privateKey } = type.startsWith("rsa")
    ? generateKeyPairSync("rsa", { modulusLength: size })
    : generateKeyPairSync("ec", { namedCurve: `P-${size}` });
  return privateKey.export({ type: "pkcs8", format: "pem" }).toString();
}

const altNames = (names: string[]) => `subjectAltName=${names.map((n) => (n.includes(":") ? n : `DNS:${n}`)).join()}`;

/** A name is a DNS name unless it has a prefix such as `IP:`. */
export function newCsr(names: string[], { key = newKey(), subject = "/O=Example", args = [] as string[] } = {}) {
  const config = "[req]\ndistinguished_name=dn\n[dn]\n";
  const extensions = names.length > 0 ? ["-addext", altNames(names)] : [];
  const command = ["req", "-new", "-utf8", "-config", "config", "-key", "key", "-subj", subject];
  return openssl([...command, ...extensions, ...args], { key, config }).toString();
}

function certify(subject: string, key: string, extensions: string[], issuer: Pair | undefined, days: number): Pair {
  const signer = issuer ? ["-CA", "ca", "-CAkey", "ca-key"] : ["-signkey", "key"];
  const serial = `0x${randomUUID().slice(0, 8)}`;
  const command = ["x509", "-req", "-in", "csr", "-days", `${days}`, "-set_serial", serial, "-extfile", "extensions"];
  const files = { key, csr: newCsr([], { key, subject }), extensions: extensions.join("\n") };
  const pem = openssl([...command, ...signer], { ...files, ca: issuer?.pem ?? "", "ca-key": issuer?.key ?? "" });
  return { key, pem: pem.toString() };
}

export function newCa(name: string, issuer?: Pair, { key = newKey(), days = 365, ca = true } = {}): Pair {
  return certify(`/O=Example/CN=${name}`, key, [`basicConstraints=critical,CA:${ca}`], issuer, days);
}

export function newLeaf(names: string[], issuer?: Pair, { key = newKey(), usage = "serverAuth" } = {}): Pair {
  return certify("/O=Leaf", key, [altNames(names), `extendedKeyUsage=${usage}`], issuer, 90);
}
