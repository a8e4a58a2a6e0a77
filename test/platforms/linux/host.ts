import { spawn } from "node:child_process";
import { createPrivateKey, X509Certificate } from "node:crypto";
import { chmodSync, mkdirSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll } from "vitest";
import { assetSchema } from "../../../lib/inventory/asset.js";
import { LinuxDevice } from "../../../lib/platforms/linux/device.js";
import { SCRIPT } from "../../../lib/platforms/linux/script/index.js";
import { sshSettings } from "../../../lib/platforms/linux/settings.js";
import { assignments } from "../../../lib/platforms/shell-variables.js";
import { NO_SYSTEM_ROOTS } from "../../lab/openssl.js";
import { writeSelfSigned } from "../../lab/self-signed.js";

export const NAME = "web.example.com";

export function scratchFolder() {
  const dir = mkdtempSync(join(tmpdir(), "certwheel-linux-"));
  chmodSync(dir, 0o755);
  afterAll(() => rmSync(dir, { recursive: true, force: true }));
  return dir;
}

export interface Shell {
  readonly command?: string[];
  readonly env?: Record<string, string>;
  readonly uid?: number;
  readonly name?: string;
  /** Changes what the shell is sent. */
  readonly edit?: (text: string) => string;
  readonly printed?: string[];
}

/** The device, with this machine as its host and a local shell as its transport. */
export function localDevice(settings: object, shell: Shell = {}) {
  const { command = ["/bin/sh"], env, uid, name = NAME, edit = (text) => text, printed } = shell;
  const asset = assetSchema.parse({ system_name: name, host_platform: "linux" });
  return new LinuxDevice(asset, sshSettings.parse(settings), {
    run: (inputs) =>
      new Promise((resolve, reject) => {
        const options = { env: { ...process.env, ...NO_SYSTEM_ROOTS, ...env }, uid, gid: uid, cwd: tmpdir() };
        const child = spawn(command[0], [...command.slice(1), "-s"], options);
        const output = { stdout: "", stderr: "" };
        for (const stream of ["stdout", "stderr"] as const) {
          child[stream].setEncoding("utf8").on("data", (text) => {
            output[stream] += text;
            printed?.push(text);
          });
        }
        child.on("error", reject).on("close", () => resolve(output));
        child.stdin.end(edit(assignments(inputs) + SCRIPT));
      }),
    close: async () => {},
  });
}

export interface Paths {
  readonly cert_path: string;
  readonly key_path: string;
}

/** The fingerprint of the certificate on disk. Throws unless a server could load it with its key. */
export function pairAt({ cert_path, key_path }: Paths) {
  const certificate = new X509Certificate(readFileSync(cert_path));
  if (!certificate.checkPrivateKey(createPrivateKey(readFileSync(key_path)))) throw new Error("mismatched pair");
  return certificate.fingerprint256;
}

export async function writePair(paths: Paths) {
  await writeSelfSigned(NAME, { certPath: paths.cert_path, keyPath: paths.key_path });
  return pairAt(paths);
}

/** A folder of its own with a pair in it. */
export async function hostIn(parent: string, cert = "cert.pem", key = "key.pem") {
  const dir = mkdtempSync(join(parent, "host-"));
  chmodSync(dir, 0o755);
  const paths = { cert_path: join(dir, cert), key_path: join(dir, key) };
  for (const path of Object.values(paths)) mkdirSync(join(path, ".."), { recursive: true });
  return { dir, paths, old: await writePair(paths) };
}
