import type { Asset } from "../inventory/asset.js";
import { normaliseHostName } from "../inventory/names.js";
import { type CertwheelError, InputError, NotFound } from "../runtime/errors.js";
import { nearMiss } from "../runtime/near-miss.js";
import { Collection, malformed, scan } from "./collection.js";
import {
  inventoryFields,
  type RecordedCertificate,
  type Records,
  type TrackedAsset,
  trackedAssetSchema,
  withCertificate,
  withFields,
} from "./records.js";
import type { Status } from "./status.js";
import { ASSETS, type Store, type Stored } from "./store.js";

export type InventoryItem =
  { readonly key: string; readonly asset: TrackedAsset } | { readonly key: string; readonly error: CertwheelError };

export interface SaveCounts {
  readonly added: number;
  readonly updated: number;
  readonly unchanged: number;
}

/** The stored assets. Operators own their fields; rotations own the recorded certificate and its expiry. */
export class Inventory {
  readonly #assets: Collection<TrackedAsset>;

  constructor(
    private readonly store: Store,
    private readonly records: Records,
  ) {
    this.#assets = new Collection(store, ASSETS, trackedAssetSchema);
  }

  get(systemName: string): Promise<TrackedAsset | undefined> {
    return this.#assets.get(systemName);
  }

  /** Every item, in the store's order. A malformed one hides no other. */
  async *scan(): AsyncGenerator<InventoryItem> {
    for await (const stored of scan(this.store, ASSETS)) yield itemOf(stored);
  }

  /** By name. Malformed items go to `onMalformed`. */
  async list(onMalformed: (error: CertwheelError) => void = raise): Promise<TrackedAsset[]> {
    const assets: TrackedAsset[] = [];
    for await (const item of this.scan()) {
      if ("asset" in item) assets.push(item.asset);
      else onMalformed(item.error);
    }
    return assets.sort((a, b) => (a.system_name < b.system_name ? -1 : 1));
  }

  /** The system names that someone means by what they typed. Throws an `InputError` for one that is not there. */
  async resolve(typed: readonly string[]): Promise<string[]> {
    const names = new Set<string>();
    for (const text of typed) {
      const name = (await this.store.get(ASSETS, text)) ? text : normaliseHostName(text);
      if (!(await this.store.get(ASSETS, name))) throw await this.#unknown(name);
      names.add(name);
    }
    return [...names];
  }

  /**
   * Adds or updates the asset of every row, by system name, or, if `build` throws for any, none. A recorded expiry
   * always stays. `results` gets what became of each.
   */
  async save<Row>(
    rows: ReadonlyMap<string, Row>,
    build: (row: Row, existing: Asset | undefined) => Asset,
    results = new Map<string, keyof SaveCounts>(),
  ): Promise<SaveCounts> {
    await this.store.updateMany(ASSETS, rows, (row, stored) => {
      const existing = stored && trackedAssetSchema.safeParse(stored).data;
      const fields = build(row, existing && inventoryFields(existing));
      const asset = existing ? withFields(existing, fields) : fields;
      const same = JSON.stringify(asset) === JSON.stringify(existing);
      results.set(asset.system_name, same ? "unchanged" : stored ? "updated" : "added");
      return same ? undefined : asset;
    });
    const counts = { added: 0, updated: 0, unchanged: 0 };
    for (const result of results.values()) counts[result]++;
    return counts;
  }

  /** Removes all or none. Their history stays. */
  async remove(typed: readonly string[], { force = false } = {}): Promise<string[]> {
    const names = await this.resolve(typed);
    for (const name of force ? [] : names) {
      const phase = (await this.records.progress.get(name))?.phase ?? "staging";
      if (phase === "staging") continue;
      throw new InputError(`${name} is in the middle of a switch.`, {
        fix: "Let `certwheel run` finish or undo it first, or add --force.",
      });
    }
    for (const name of names) {
      await this.#assets.remove(name);
      await this.records.progress.remove(name);
    }
    return names;
  }

  /** Notes the certificate that the asset was seen to serve, unless `assertHeld` throws. */
  async record(systemName: string, certificate: RecordedCertificate, assertHeld = () => {}): Promise<void> {
    await this.#assets.update(systemName, (asset) => {
      assertHeld();
      return asset && { ...withCertificate(asset, certificate), certificate_validation: "True" as const };
    });
  }

  /** Changes the parts of the status that `change` returns; `undefined` removes one. Returns the asset as it then is. */
  updateStatus(
    systemName: string,
    change: (status: Status, asset: TrackedAsset) => Status,
  ): Promise<TrackedAsset | undefined> {
    return this.#assets.update(systemName, (asset) => {
      if (!asset) return asset;
      const { status: before = {}, ...rest } = asset;
      const status: Status = Object.fromEntries(
        Object.entries({ ...before, ...change(before, asset) }).filter(([, part]) => part),
      );
      if (JSON.stringify(status) === JSON.stringify(before)) return asset;
      return Object.keys(status).length > 0 ? { ...rest, status } : rest;
    });
  }

  async #unknown(name: string): Promise<InputError> {
    const known: string[] = [];
    for await (const { key } of scan(this.store, ASSETS)) known.push(key);
    const near = nearMiss(name, known);
    return new NotFound(`${name} is not in the inventory.`, {
      fix: near ? `Did you mean ${near}?` : "See `certwheel assets list`.",
    });
  }
}

export function itemOf({ key, value }: Stored): InventoryItem {
  const { data: asset, error } = trackedAssetSchema.safeParse(value);
  if (error) return { key, error: malformed(ASSETS, key, error) };
  if (asset.system_name === key) return { key, asset };
  const message = `The stored item "${key}" has a system_name that is not in its normal form, ${asset.system_name}.`;
  return { key, error: new InputError(message, { fix: `Remove it and add it again as ${asset.system_name}.` }) };
}

function raise(error: Error): never {
  throw error;
}
