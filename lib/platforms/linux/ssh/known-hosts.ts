import { createHmac } from "node:crypto";
import type { Endpoint } from "../../../inventory/address.js";
import { SSH_PORT } from "../settings.js";

export interface KnownKeys {
  readonly trusted: readonly Buffer[];
  readonly revoked: readonly Buffer[];
}

/** The keys that an OpenSSH known_hosts file gives for a host. Host certificates (`@cert-authority`) are not read. */
export function knownKeys(file: string, { host, port }: Endpoint): KnownKeys {
  const name = port === SSH_PORT ? host : `[${host}]:${port}`;
  const trusted: Buffer[] = [];
  const revoked: Buffer[] = [];
  for (const line of file.split("\n")) {
    const fields = line.trim().split(/\s+/);
    const marker = fields[0]?.startsWith("@") ? fields.shift() : undefined;
    const [hosts, , key] = fields;
    if (!hosts || !key || hosts.startsWith("#")) continue;
    // A bare "*" covers every port, and a key revoked for a host is no better on another of its ports.
    if (marker === "@revoked" && (covers(hosts, name) || covers(hosts, host))) revoked.push(Buffer.from(key, "base64"));
    if (marker === undefined && covers(hosts, name)) trusted.push(Buffer.from(key, "base64"));
  }
  return { trusted, revoked };
}

function covers(hosts: string, name: string): boolean {
  if (hosts.startsWith("|1|")) {
    const [salt = "", hash] = hosts.slice(3).split("|");
    return createHmac("sha1", Buffer.from(salt, "base64")).update(name).digest("base64") === hash;
  }
  const matching = hosts.split(",").filter((pattern) => wildcard(pattern.replace(/^!/, "")).test(name));
  return matching.length > 0 && !matching.some((pattern) => pattern.startsWith("!"));
}

function wildcard(pattern: string): RegExp {
  const literal = pattern.replace(/[^\w*?]/g, "\\$&");
  return new RegExp(`^${literal.replace(/\*+/g, ".*").replaceAll("?", ".")}$`, "i");
}
