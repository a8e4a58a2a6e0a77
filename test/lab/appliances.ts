import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { startF5 } from "./f5/f5.js";
import { startLighthouse } from "./lighthouse/simulator.js";
import { startPanos } from "./panos/simulator.js";

type Keep = <T extends { stop(): Promise<void> }>(server: T) => T;

/** A simulator of each appliance, with the credentials, profiles and inventory rows that describe them. */
export async function startAppliances(dir: string, kept: Keep) {
  const panos = kept(await startPanos({ dir, bindings: ["gp-portal"] }));
  const f5 = kept(await startF5({ dir, bindings: ["store"] }));
  // Pebble refuses a name that is only in the CN, so this must be a release that writes SANs.
  const lighthouse = kept(await startLighthouse({ dir, version: "26.04.0" }));
  const simulators = { panos, f5, lighthouse };

  const credentials = {};
  const profiles = {};
  for (const [platform, { credential, profile }] of Object.entries(simulators)) {
    const path = join(dir, `${platform}.password`);
    writeFileSync(path, credential.password, { mode: 0o600 });
    credentials[platform] = { username: credential.username, password: `file:${path}`, hosts: ["127.0.0.1"] };
    profiles[platform] = { credential: platform, ...profile };
  }
  const rows = [
    panos.asset("fw1.example.com"),
    { ...panos.asset("vpn.example.com", { binding: "gp-portal" }), key_type: "ec256" },
    f5.asset("bigip1.example.com"),
    f5.asset("store.example.com", { binding: "store" }),
    lighthouse.asset("lighthouse.example.com"),
  ];
  return { simulators, credentials, profiles, rows };
}
