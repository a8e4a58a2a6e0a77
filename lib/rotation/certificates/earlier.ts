import { z } from "zod";
import { type Clock, SECOND } from "../../runtime/clock.js";
import { CertwheelError } from "../../runtime/errors.js";
import { mapConcurrently } from "../../runtime/semaphore.js";
import { parseChain } from "../../x509/chain.js";
import { Collection } from "../collection.js";
import { ASSETS, type Store, type Stored } from "../store.js";
import { indexOrder } from "./orders.js";
import { type CertificateRecords, type Facts, orderSchema, type Revocation } from "./records.js";
import { type IssuerAndSerial, identityOf, noteRevocation, ownFacts, register } from "./register.js";

// Brings what an earlier release stored into the indexes that it did not keep.

/** Well within a request's time on Lambda. */
const SLICE_MS = 10 * SECOND;
const progressSchema = z.object({ source: z.int(), after: z.string().optional() });

type Source = readonly [collection: string, take: (stored: Stored) => Promise<void>];

/** Takes every document of the sources once. It throws if that takes too long, and the next call goes on from there. */
async function catchUp(what: "certificates" | "orders", sources: readonly Source[], store: Store, clock: Clock) {
  const progress = new Collection(store, "meta", progressSchema);
  const deadline = clock.now() + SLICE_MS;
  for (;;) {
    const stored = await progress.read(what);
    const { source: index, after } = stored?.value ?? { source: 0 };
    const source = sources[index];
    if (!source) return;
    if (clock.now() > deadline) {
      throw new CertwheelError(`The ${what} of an earlier release are still being indexed.`, {
        fix: "Ask again: each request takes the work further.",
      });
    }
    const [collection, take] = source;
    const { items, next } = await store.page(collection, { after, limit: 200 });
    await mapConcurrently(items, 16, take);
    await progress.put(what, { source: next === undefined ? index + 1 : index, after: next }, stored?.revision);
  }
}

/** Registers what was issued before there were look-ups, as SQLite's migration does. */
export function indexEarlierCertificates(store: Store, records: CertificateRecords, clock: Clock): Promise<void> {
  async function takeIssued({ key, value }: Stored): Promise<void> {
    const facts = earlierFacts(value);
    if (facts) await register(key, facts, records);
  }
  async function takeAsset({ value }: Stored): Promise<void> {
    const revoked = earlierRevocation(value);
    if (revoked) await noteRevocation(revoked, revoked.revocation, records);
  }
  return catchUp(
    "certificates",
    [
      ["issued", takeIssued],
      [ASSETS, takeAsset],
    ],
    store,
    clock,
  );
}

export function indexEarlierOrders(store: Store, clock: Clock): Promise<void> {
  async function take({ value }: Stored): Promise<void> {
    const order = orderSchema.safeParse(value).data;
    if (order) await indexOrder(order, store);
  }
  return catchUp("orders", [["orders", take]], store, clock);
}

const issuedSchema = z.object({ chain: z.string(), ordered_for: z.string() });
const revokedAssetSchema = z.object({
  certificate: z.object({ issuer: z.string(), serial: z.string() }),
  status: z.object({ revoked_at: z.iso.datetime() }),
});

/** Of a document of `issued` that was stored before there were look-ups. One that cannot be read stays unknown. */
export function earlierFacts(document: unknown): Facts | undefined {
  try {
    const { chain, ordered_for } = issuedSchema.parse(document);
    return ownFacts(parseChain(chain), ordered_for);
  } catch {
    return undefined;
  }
}

/** A revocation that `check` found was then noted on the asset alone. */
export function earlierRevocation(asset: unknown): (IssuerAndSerial & { revocation: Revocation }) | undefined {
  const found = revokedAssetSchema.safeParse(asset).data;
  if (!found) return undefined;
  const at = new Date(found.status.revoked_at).toISOString();
  return { ...identityOf(found.certificate), revocation: { at, reason: "unspecified" } };
}
