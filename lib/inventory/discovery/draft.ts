import { createHash } from "node:crypto";
import { isIP } from "node:net";
import type { Chain } from "../../x509/chain.js";
import { type Endpoint, formatAddress } from "../address.js";
import { type Asset, assetSchema, formatExpiration, MAX_NAMES } from "../asset.js";
import { isWildcard, normaliseCertificateName, quoted, wildcardOver, withoutWildcard } from "../names.js";
import { platformOf } from "./factory-certificates.js";

/** No route has this platform and no config this profile, so `plan` reports the asset and no run touches it. */
export const UNIDENTIFIED = "unidentified";
const NAMELESS = "needs-a-name";

export interface Sighting {
  readonly endpoint: Endpoint;
  readonly chain: Chain;
}

export interface Draft {
  readonly asset: Asset;
  /** What in it did not come from the certificate as it is. */
  readonly notes: readonly string[];
}

/** One valid asset for each sighting, with distinct system names. */
export function draftAssets(sightings: readonly Sighting[], defaultPlatform = UNIDENTIFIED): Draft[] {
  const named = sightings.map((sighting) => ({ ...sighting, ...namesFor(sighting) }));
  const claims = new Map<string, number>();
  for (const { wanted } of named) if (wanted) claims.set(wanted, (claims.get(wanted) ?? 0) + 1);
  const taken = new Set(claims.keys());

  return named.map(({ endpoint, chain, names, wanted, notes }) => {
    const [first, ...others] = names;
    const own = wanted !== undefined && claims.get(wanted) === 1;
    const system_name = own ? wanted : madeUpName(endpoint, first ? withoutWildcard(first) : "invalid", taken);
    if (!first) {
      notes.push(
        `its certificate has no usable name, so ${system_name} stands in; set common_name, and replace the profile ${NAMELESS}`,
      );
    } else if (!own) {
      notes.push(
        `is called ${system_name}, since ${wanted ? `others serve ${wanted} too` : "it has only wildcard names"}`,
      );
    }
    const guessed = platformOf(chain.leaf);
    if (guessed) notes.push(`looks like ${guessed}, by its factory certificate`);
    const year = chain.notAfter.getUTCFullYear();
    const asset = assetSchema.parse({
      system_name,
      common_name: first,
      subject_alternative_name: others,
      host_platform: guessed ?? defaultPlatform,
      certificate_expiration: year >= 1970 && year <= 9999 ? formatExpiration(chain.notAfter) : "None",
      // Only a factory certificate suggests that this port is the one that it is managed at.
      address: guessed ? formatAddress(endpoint) : endpoint.host,
      verify_address: formatAddress(endpoint),
      profile: first ? undefined : NAMELESS,
      origin: "discover",
    });
    return { asset, notes };
  });
}

/** The names to order, and the system name that it would have if it were alone. */
function namesFor({ endpoint: { host }, chain }: Sighting) {
  const notes: string[] = [];
  const commonName = /^CN=(.*)$/m.exec(chain.leaf.subject ?? "")?.[1];
  const offered = chain.names.length > 0 ? chain.names : commonName ? [commonName] : [];
  const usable = new Set(offered.flatMap((name) => usableName(name) ?? []));
  const unusable = offered.filter((name) => !usableName(name));
  if (unusable.length > 0) notes.push(`left out names that no CA would sign: ${some(unusable)}`);
  const covered = [...usable].filter((name) => !isWildcard(name) && usable.has(wildcardOver(name)));
  if (covered.length > 0) notes.push(`left out names that its wildcard covers: ${some(covered)}`);
  for (const name of covered) usable.delete(name);

  const typed = isIP(host) ? undefined : usableName(host);
  if (usable.size === 0 && typed) {
    usable.add(typed);
    notes.push(`its certificate has no usable name, so it is given ${typed}`);
  }
  const lead = [typed, commonName?.toLowerCase()].filter((name) => name !== undefined && usable.has(name));
  const all = [...new Set([...lead, ...usable])].filter((name) => name !== undefined);
  if (all.length > MAX_NAMES) notes.push(`kept the first ${MAX_NAMES} of its ${all.length} names`);
  const names = all.slice(0, MAX_NAMES);
  return { names, notes, wanted: typed ?? names.find((name) => !isWildcard(name)) ?? covered[0] };
}

function usableName(text: string): string | undefined {
  try {
    const name = normaliseCertificateName(text);
    return /\.(localdomain|localhost|invalid)$/.test(name) ? undefined : name;
  } catch {
    return undefined;
  }
}

/** From the endpoint, so that it is the same at the next discovery. */
function madeUpName({ host, port }: Endpoint, domain: string, taken: Set<string>): string {
  const plain = `${host}-${port}`.replace(/[^a-z0-9]+/g, "-").replace(/^-/, "");
  const label = plain.length <= 50 ? plain : createHash("sha256").update(plain).digest("hex").slice(0, 16);
  for (let count = 1; ; count++) {
    const name = `at-${label}${count > 1 ? `-${count}` : ""}.${domain.length <= 180 ? domain : "invalid"}`;
    if (taken.has(name)) continue;
    taken.add(name);
    return name;
  }
}

function some(names: readonly string[]): string {
  return `${names.slice(0, 3).map(quoted).join(", ")}${names.length > 3 ? ` and ${names.length - 3} more` : ""}`;
}
