import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { type Config, parseConfig } from "../../../lib/config/config.js";
import { platformSettings } from "../../../lib/config/profile.js";
import { configKeys } from "../../../lib/config/schema.js";
import { checkDestination } from "../../../lib/engine/credentials.js";
import { createAssigner, loadRouting } from "../../../lib/engine/fleet.js";
import { pluginsOf } from "../../../lib/engine/plugins.js";
import { readBlueprint } from "../../../lib/infra/blueprint.js";
import { parseAddress } from "../../../lib/inventory/address.js";
import { addressOf } from "../../../lib/inventory/asset.js";
import { readInventory } from "../../../lib/inventory/read-inventory.js";
import { assetFromRow } from "../../../lib/inventory/rows.js";

const ZONE = { name: "acme.example.net", provider: "route53", hosted_zone_id: "Z0123456789ABC" };
const BASE = { certificate_authorities: { lets_encrypt: {} }, dns: { zones: [ZONE] } };

/** Where in a config a fragment may belong, by a key that it has. */
const PLACES: [keys: string[], place: (fragment) => object][] = [
  [Object.keys(configKeys.shape), (top) => top],
  [["quorum"], (dns) => ({ dns: { check: "resolvers", resolvers: [1, 2, 3, 4].map((n) => `192.0.2.${n}`), ...dns } })],
  [["provider"], (zone) => ({ dns: { zones: [zone] } })],
  [["sudo", "reload", "cert_path"], (profile) => ({ profiles: { linux: profile } })],
  [["vpc_endpoints", "allowed_ranges"], (api) => ({ aws: { api } })],
  [["passphrase", "path", "key_arn"], (master_key) => ({ vault: { master_key } })],
];

/** The whole config that a fragment is part of, if it is part of one. */
export function configAround(fragment: object) {
  const [, place] = PLACES.find(([keys]) => keys.some((key) => key in fragment)) ?? [];
  return place && { ...BASE, ...place(fragment) };
}

/** Also what only `cdk synth` or loading a plugin would find. */
export async function checkConfig(input, directory = "examples"): Promise<void> {
  const config = parseConfig(input, { directory });
  if (config.settings.store.type === "dynamodb") readBlueprint({ config: input, configDirectory: directory });
  await checkPluginKeys(config);
}

/** The plugins are the package's examples. A page gives no real hash, which would change with every edit of them. */
async function checkPluginKeys(config: Config): Promise<void> {
  const { plugins, profiles, dns } = config.settings;
  for (const plugin of Object.values(plugins))
    plugin.sha256 = createHash("sha256")
      .update(readFileSync(join(config.directory, plugin.path)))
      .digest("hex");
  const [providers, platforms] = [await pluginsOf(config).dnsProviders(), await pluginsOf(config).platforms()];
  for (const { plugin, settings } of dns.zones.filter(({ provider }) => provider === "plugin")) {
    if (!providers.has(plugin)) throw new Error(`${plugin} is no DNS plugin`);
    providers.get(plugin).settings.parse(settings);
  }
  for (const profile of Object.values(profiles).filter(({ plugin }) => plugin)) {
    const platform = platforms.get(profile.plugin);
    const error = platform instanceof Error ? platform : platformSettings(profile, platform).error;
    if (error) throw error;
  }
}

/** Each asset must have a route and, if the page's config has profiles, one that suits it and may log in to it. */
export async function checkInventory(text: string, input: object = BASE): Promise<void> {
  const { rows, warnings } = readInventory(Buffer.from(text));
  if (warnings.length > 0) throw new Error(warnings.join("; "));
  const config = parseConfig(input);
  const { profiles, credentials } = config.settings;
  const routing = await loadRouting(config);
  for (const asset of rows.map((row) => assetFromRow(row))) {
    routing.route(asset, "lets_encrypt");
    if (Object.keys(profiles).length === 0) continue;
    const { credential } = profiles[createAssigner(config.settings, routing, undefined)(asset).profile];
    if (credential) checkDestination(credential, credentials[credential], parseAddress(addressOf(asset)).host);
  }
}
