import { z } from "zod";
import { type Clock, SECOND } from "../../runtime/clock.js";
import { CertwheelError } from "../../runtime/errors.js";
import { mapConcurrently } from "../../runtime/semaphore.js";
import { Collection } from "../collection.js";
import { ASSETS, type Store, type Stored } from "../store.js";
import type { CertificateRecords } from "./records.js";
import { earlierFacts, earlierRevocation, noteRevocation, register } from "./register.js";

/** Well within a request's time on Lambda. */
const SLICE_MS = 10 * SECOND;
const SOURCES = ["issued", ASSETS];
const KEY = "certificates";
const progressSchema = z.object({ source: z.int(), after: z.string().optional() });

/**
 * Registers what was issued before there were look-ups, as SQLite's migration does. It throws if that takes too long,
 * and the next call goes on from there.
 */
export async function catchUp(store: Store, records: CertificateRecords, clock: Clock): Promise<void> {
  const progress = new Collection(store, "meta", progressSchema);
  const deadline = clock.now() + SLICE_MS;
  async function take(source: string, { key, value }: Stored): Promise<void> {
    const facts = source === ASSETS ? undefined : earlierFacts(value);
    if (facts) await register(key, facts, records);
    const revoked = source === ASSETS ? earlierRevocation(value) : undefined;
    if (revoked) await noteRevocation(revoked, revoked.revocation, records);
  }
  for (;;) {
    const stored = await progress.read(KEY);
    const { source: index, after } = stored?.value ?? { source: 0 };
    const source = SOURCES[index];
    if (!source) return;
    if (clock.now() > deadline) {
      throw new CertwheelError("The certificates of an earlier release are still being indexed.", {
        fix: "Ask again: each request takes the work further.",
      });
    }
    const { items, next } = await store.page(source, { after, limit: 200 });
    await mapConcurrently(items, 16, (item) => take(source, item));
    await progress.put(KEY, { source: next === undefined ? index + 1 : index, after: next }, stored?.revision);
  }
}
