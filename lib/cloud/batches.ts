import { byUrgency, type Routed } from "../rotation/plan.js";

/** An inline Map's history holds 25,000 events, and a batch takes up to about 20. */
export const MAX_BATCHES = 1000;
/** So that a batch fits a DynamoDB item whatever the length of its names. */
export const MAX_BATCH_SIZE = 1000;

export interface Grouped {
  readonly platform: string;
  readonly assets: readonly Routed[];
}

/**
 * Batches of one platform each, the most urgent first. The assets of one device stay together where they fit, so that
 * they share a login and no task waits for another's lease.
 */
export function formBatches(entries: readonly Routed[], batchSize: number): Grouped[] {
  const urgent = entries.toSorted(byUrgency);
  for (let size = batchSize; ; size = Math.min(size * 2, MAX_BATCH_SIZE)) {
    const batches = fill(urgent, size);
    if (batches.length <= MAX_BATCHES || size === MAX_BATCH_SIZE) return batches;
  }
}

function fill(entries: readonly Routed[], size: number): Grouped[] {
  const devices = new Map<string, Routed[]>();
  for (const entry of entries) {
    const key = `${entry.platform} ${entry.device}`;
    const together = devices.get(key) ?? [];
    devices.set(key, together);
    together.push(entry);
  }
  const batches: Grouped[] = [];
  const open = new Map<string, Routed[]>();
  for (const together of devices.values()) {
    for (const [index, entry] of together.entries()) {
      const { platform } = entry;
      let assets = open.get(platform);
      const wanted = index === 0 ? Math.min(together.length, size) : 1;
      if (!assets || assets.length + wanted > size) {
        assets = [];
        open.set(platform, assets);
        batches.push({ platform, assets });
      }
      assets.push(entry);
    }
  }
  return batches;
}
