import type { Wiring } from "../../engine/wiring.js";
import { type Asset, namesOf } from "../../inventory/asset.js";
import { type TrackedAsset, trackedAssetSchema } from "../../rotation/records.js";
import { ASSETS, type Stored } from "../../rotation/store.js";
import { NotFound } from "../../runtime/errors.js";
import type { Backend } from "../backend.js";
import { type Listing, listStored, type PageQuery } from "../paging.js";
import { mayUseName, type Principal, requireNames } from "../principal.js";
import { Problem } from "../problem.js";

export const MALFORMED = { "certwheel-malformed": "How many stored items were left out because they are malformed." };

export function maySee(principal: Principal, asset: Asset): boolean {
  return [asset.system_name, ...namesOf(asset)].every((name) => mayUseName(principal, name));
}

export function notInInventory(name: string): NotFound {
  return new NotFound(`${name} is not in the inventory.`, { fix: "See GET /api/v1/search." });
}

export function notTheirs({ name }: Principal, systemName: string): Problem {
  return new Problem(403, `${systemName} has a name outside the names of ${name}.`);
}

/** The asset, if there is one. The name is checked first, so a refusal does not tell what exists. */
export async function assetIfAny(name: string, principal: Principal, { inventory }: Wiring) {
  requireNames(principal, [name]);
  const asset = await inventory.get(name);
  if (asset && !maySee(principal, asset)) throw notTheirs(principal, name);
  return asset;
}

/** Routes ask this before the engine, whose "did you mean" reads the whole inventory and may name anyone's asset. */
export async function assetFor(name: string, principal: Principal, wiring: Wiring): Promise<TrackedAsset> {
  const asset = await assetIfAny(name, principal, wiring);
  if (!asset) throw notInInventory(name);
  return asset;
}

export interface AssetListing extends Listing<TrackedAsset> {
  readonly headers: Record<string, string>;
}

/** The caller's assets. `wanted` sees the stored document, so what it turns down is never parsed. */
export async function listAssets(
  backend: Backend,
  principal: Principal,
  page: PageQuery,
  wanted: (stored: Stored) => boolean = () => true,
): Promise<AssetListing> {
  let malformed = 0;
  const listing = await listStored(backend, ASSETS, page, (stored) => {
    if (!mayUseName(principal, stored.key) || !wanted(stored)) return undefined;
    const asset = trackedAssetSchema.safeParse(stored.value).data;
    if (asset?.system_name === stored.key) return maySee(principal, asset) ? asset : undefined;
    malformed++;
    return undefined;
  });
  listing.items.sort((a, b) => (a.system_name < b.system_name ? -1 : 1));
  return { ...listing, headers: malformed > 0 ? { "certwheel-malformed": String(malformed) } : {} };
}
