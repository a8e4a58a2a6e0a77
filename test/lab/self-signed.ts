import { chmodSync, mkdirSync } from "node:fs";
import { isIP } from "node:net";
import { dirname } from "node:path";
import { runProgram } from "./daemon.js";

/** Writes an ECDSA pair that is valid for a week. */
export async function writeSelfSigned(name: string, { certPath, keyPath }: { certPath: string; keyPath: string }) {
  mkdirSync(dirname(certPath), { recursive: true });
  const key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-pkeyopt", "ec_param_enc:named_curve"];
  const altName = `subjectAltName=${isIP(name) ? `IP:${name},DNS:localhost` : `DNS:${name}`}`;
  const subject = ["-subj", "/CN=Self-signed", "-addext", altName];
  const files = ["-nodes", "-keyout", keyPath, "-out", certPath];
  await runProgram({ path: "openssl", env: {} }, ["req", "-x509", "-days", "7", ...key, ...subject, ...files]);
  chmodSync(keyPath, 0o600);
}
