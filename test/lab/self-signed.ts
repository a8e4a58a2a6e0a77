import { chmodSync, mkdirSync } from "node:fs";
import { isIP } from "node:net";
import { dirname } from "node:path";
import { NEW_EC_KEY, openssl } from "./openssl.js";

/** Writes an ECDSA pair that is valid for a week. */
export async function writeSelfSigned(name: string, { certPath, keyPath }: { certPath: string; keyPath: string }) {
  mkdirSync(dirname(certPath), { recursive: true });
  const altName = `subjectAltName=${isIP(name) ? `IP:${name},DNS:localhost` : `DNS:${name}`}`;
  const subject = ["-subj", "/CN=Self-signed", "-addext", altName];
  const files = ["-keyout", keyPath, "-out", certPath];
  await openssl(["req", "-x509", "-days", "7", ...NEW_EC_KEY, ...subject, ...files]);
  chmodSync(keyPath, 0o600);
}
