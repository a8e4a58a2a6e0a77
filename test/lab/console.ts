import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import type { Lab } from "./lab.js";

/** Pass it to the lab's BIND. */
export const MANUAL_ZONE = "manual.example.com";

/** The lab's config, with what the console's other views show: a vault, a policy, a budget and a manual zone. */
export function consoleConfig(lab: Lab) {
  const path = join(lab.dir, "vault.key");
  writeFileSync(path, randomBytes(32).toString("base64"), { mode: 0o600 });
  const { certificate_authorities, dns } = lab.config;
  const rate_limits = { orders: { count: 300, hours: 3 }, per_domain: { count: 100, hours: 168 } };
  const policy = { description: "Services that install their own certificate.", names: ["*.example.com"] };
  return {
    ...lab.config,
    certificate_authorities: { lets_encrypt: { ...certificate_authorities.lets_encrypt, rate_limits } },
    dns: { ...dns, zones: [...dns.zones, { name: MANUAL_ZONE, provider: "manual", polling_interval_seconds: 1 }] },
    vault: { master_key: { type: "file", path } },
    api: { policies: { services: { ...policy, allow: { roles: ["DEVELOPER"] } } } },
  };
}

/** `certwheel serve` as a process of its own. */
export async function startServe(program: string, configPath: string, port = 0) {
  const args = [program, "--config", configPath, "serve", "--port", String(port)];
  const child = spawn(process.execPath, args, { cwd: dirname(configPath), stdio: ["ignore", "pipe", "inherit"] });
  const ended = once(child, "exit");
  process.on("exit", () => child.kill("SIGKILL"));
  const [first] = await Promise.race([once(child.stdout, "data"), ended]);
  const url = /^Listening on (\S+)/.exec(String(first))?.[1];
  if (!url) throw new Error("certwheel serve did not start.");
  return {
    url,
    ended,
    async stop() {
      child.kill();
      await ended;
    },
  };
}
