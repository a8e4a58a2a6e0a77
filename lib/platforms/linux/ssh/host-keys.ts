import { createHash } from "node:crypto";
import { type Endpoint, formatAddress } from "../../../inventory/address.js";
import type { Pins } from "../../../rotation/device.js";
import { CertwheelError } from "../../../runtime/errors.js";
import { knownKeys } from "./known-hosts.js";

/** Decides whether a server is the host that was meant. */
export interface HostTrust {
  /** The types of the keys that are known, which the server is asked for first. */
  readonly keyTypes: readonly string[];
  /** Throws if the key is not the host's. */
  verify(key: Buffer): Promise<void>;
}

function typeOf(key: Buffer): string {
  return key.length < 4 ? "" : key.toString("latin1", 4, 4 + key.readUInt32BE(0));
}

/** The type, and the fingerprint as `ssh-keygen -l` prints it. */
function describe(key: Buffer): string {
  return `${typeOf(key)} SHA256:${createHash("sha256").update(key).digest("base64").replace(/=+$/, "")}`;
}

export async function trustOnFirstUse(pins: Pins, endpoint: Endpoint): Promise<HostTrust> {
  const name = `ssh:${endpoint.host}:${endpoint.port}`;
  const address = formatAddress(endpoint);
  const known = await pins.get(name);
  return {
    keyTypes: known?.split(" ", 1) ?? [],
    async verify(key) {
      const shown = describe(key);
      const pinned = known ?? (await pins.pin(name, shown));
      if (pinned === shown) return;
      throw new CertwheelError(`the host key of ${address} has changed from ${pinned} to ${shown}`, {
        fix: `Someone may be intercepting the connection. If the host was rebuilt, run: certwheel forget-host-key ${address}`,
      });
    },
  };
}

export function trustKnownHosts(path: string, file: string, endpoint: Endpoint): HostTrust {
  const address = formatAddress(endpoint);
  const { trusted, revoked } = knownKeys(file, endpoint);
  const fix = `Check the host's fingerprint, and put its line from "ssh-keyscan -p ${endpoint.port} ${endpoint.host}" in ${path}.`;
  if (trusted.length === 0) throw new CertwheelError(`${path} has no host key for ${address}`, { fix });
  const isIn = (keys: readonly Buffer[], key: Buffer) => keys.some((other) => other.equals(key));
  return {
    keyTypes: trusted.filter((key) => !isIn(revoked, key)).map(typeOf),
    async verify(key) {
      if (isIn(revoked, key)) {
        throw new CertwheelError(`the host key of ${address}, ${describe(key)}, is revoked in ${path}`, {
          fix: `Give the host a new key, and list that in ${path}.`,
        });
      }
      if (isIn(trusted, key)) return;
      throw new CertwheelError(`the host key of ${address} has changed: ${describe(key)} is not in ${path}`, {
        fix: `Someone may be intercepting the connection. ${fix}`,
      });
    },
  };
}
