import type { Settings } from "../../config/schema.js";
import { checkDestination } from "../../engine/credentials.js";
import type { Wiring } from "../../engine/wiring.js";
import { parseAddress } from "../../inventory/address.js";
import { type Asset, addressOf, namesOf, verifyEndpointOf } from "../../inventory/asset.js";
import { assetFromRow, type InventoryRow, systemNameOf } from "../../inventory/rows.js";
import { fixOf, messageOf } from "../../runtime/errors.js";
import { hasRole, mayUseName, type Principal } from "../principal.js";
import { blaming, Problem } from "../problem.js";
import { maySee, notTheirs } from "./reach.js";

/** Gives what a row makes of an asset, or throws if this caller may not store that. */
export type Build = (row: InventoryRow, existing: Asset | undefined) => Asset;

const hostOf = (asset: Asset) => parseAddress(addressOf(asset)).host;

function refusal(status: number, field: string, message: string, fix?: string): Problem {
  return new Problem(status, message, { errors: [{ field, message }], fix });
}

function requireOwn(principal: Principal, field: string, name: string): void {
  if (!mayUseName(principal, name)) throw refusal(403, field, `${name} is outside the names of ${principal.name}.`);
}

/** To change or remove an asset, its device must be the caller's too. */
export function requireOwner(principal: Principal, asset: Asset): void {
  if (!maySee(principal, asset)) throw notTheirs(principal, asset.system_name);
  requireOwn(principal, "address", hostOf(asset));
}

export async function rulesFor(principal: Principal, wiring: Wiring): Promise<Build> {
  const { settings } = wiring.config;
  const taken = principal.names && (await placesOfOthers(principal, wiring));
  const isAdmin = hasRole(principal, "ADMIN") && (principal.scopes?.includes("admin") ?? true);

  return (row, existing) => {
    requireOwn(principal, "system_name", systemNameOf(row));
    if (existing) blaming("system_name", () => requireOwner(principal, existing));
    const given = assetFromRow(row, existing);
    const asset = isAdmin ? given : withTrustKept(given, existing);
    requireOwn(principal, "common_name", asset.common_name);
    for (const name of namesOf(asset)) requireOwn(principal, "subject_alternative_name", name);
    requireOwn(principal, "address", hostOf(asset));
    if (asset.verify_address !== existing?.verify_address)
      requireOwn(principal, "verify_address", blaming("verify_address", () => verifyEndpointOf(asset)).host);
    const place = placeOf(asset, settings);
    if (place && taken?.has(place) && place !== (existing && placeOf(existing, settings))) {
      const message = `An asset outside the names of ${principal.name} has that place on ${hostOf(asset)}.`;
      throw refusal(403, "binding", message, "Give it a binding or a profile of its own.");
    }
    checkCredential(asset, settings);
    return asset;
  };
}

/** These fields decide who is given the password. */
function withTrustKept(asset: Asset, existing: Asset | undefined): Asset {
  const needsAdmin = (field: string, what: string) => refusal(403, field, `${what} needs the role ADMIN.`);
  if (asset.device_fingerprint !== existing?.device_fingerprint)
    throw needsAdmin("device_fingerprint", "Changing device_fingerprint");
  if (existing?.certificate_validation !== "False") {
    if (asset.certificate_validation === "True") return asset;
    throw needsAdmin("certificate_validation", "Turning certificate_validation off");
  }
  if (addressOf(asset) !== addressOf(existing) || profileNameOf(asset) !== profileNameOf(existing))
    throw needsAdmin("address", "While certificate_validation is off, changing the address or the profile");
  // Ottr's clients send True as a matter of course, and Ottr's update leaves the switch alone.
  return { ...asset, certificate_validation: "False" };
}

const profileNameOf = (asset: Asset) => asset.profile ?? asset.host_platform;

function profileOf(asset: Asset, { profiles }: Settings) {
  return Object.hasOwn(profiles, profileNameOf(asset)) ? profiles[profileNameOf(asset)] : undefined;
}

function checkCredential(asset: Asset, settings: Settings): void {
  const name = profileOf(asset, settings)?.credential;
  const credential = name === undefined ? undefined : settings.credentials[name];
  if (name === undefined || !credential) return;
  try {
    checkDestination(name, credential, hostOf(asset));
  } catch (error) {
    throw refusal(400, "address", messageOf(error), fixOf(error));
  }
}

/** What a rotation replaces on the device: a file, or a binding. A path that holds the asset's own name is no one else's. */
function placeOf(asset: Asset, settings: Settings): string | undefined {
  const path = profileOf(asset, settings)?.cert_path;
  if (typeof path !== "string") return `${hostOf(asset)} ${asset.binding ?? ""}`;
  return /\{(system|common)_name\}/.test(path) ? undefined : `${hostOf(asset)} ${path}`;
}

async function placesOfOthers(principal: Principal, { inventory, config }: Wiring): Promise<Set<string | undefined>> {
  const places = new Set<string | undefined>();
  for await (const item of inventory.scan()) {
    if ("asset" in item && !maySee(principal, item.asset)) places.add(placeOf(item.asset, config.settings));
  }
  return places;
}
