import { HOUR } from "../../runtime/clock.js";
import type { Audit } from "../audit/audit.js";
import type { Context } from "../context.js";
import type { Records } from "../records.js";
import type { Store } from "../store.js";
import type { SigningOrder } from "./records.js";

/** A `Wiring` has all of these. */
export interface OrderParts {
  readonly store: Store;
  readonly records: Records;
  readonly audit: Audit;
  readonly services: Pick<Context, "clock">;
  context(): Promise<Context>;
}

/** What its TXT values and its certificate are noted as being ordered for. */
export function ownerOf({ id }: SigningOrder): string {
  return `order ${id}`;
}

export function hasWorkLeft({ status, revocation }: SigningOrder): boolean {
  return status === "issued" ? revocation?.done === false : status !== "failed";
}

/** An order's id says nothing of its time, so this holds each id under a key that does. */
export const ORDERS_BY_TIME = "orders-by-time";

export async function indexOrder({ id, created_at }: SigningOrder, store: Store): Promise<void> {
  await store.put(ORDERS_BY_TIME, `${created_at} ${id}`, { id, created_at }, undefined);
}

/** Stores the order, unless one of its id is there. Returns the one that is stored. */
export async function storeOrder(order: SigningOrder, parts: OrderParts): Promise<SigningOrder> {
  await Promise.all([open(order.id, parts), indexOrder(order, parts.store)]);
  return parts.records.orders.update(order.id, (first) => first ?? order);
}

/** Always writes, so that whoever is about to close the order sees a new revision. */
export async function open(id: string, { records, services }: OrderParts): Promise<void> {
  await records.openOrders.update(id, () => ({ next_try: services.clock.now(), tries: 0 }));
}

/** Takes the order off the list of those with work left, if it has none. Returns whether it has none. */
export async function closeIfDone(id: string, { records, services }: OrderParts): Promise<boolean> {
  const entry = await records.openOrders.read(id);
  const order = await records.orders.get(id);
  if (order && hasWorkLeft(order)) return false;
  // An entry is written before its order.
  if (entry && (order || entry.value.next_try + HOUR < services.clock.now())) {
    await records.openOrders.delete(id, entry.revision);
  }
  return true;
}

/** The orders to hand to `fulfilOrder` now: new, interrupted, to be revoked, or at the end of a wait. */
export async function unfinishedOrders(parts: OrderParts): Promise<string[]> {
  const ids: string[] = [];
  for await (const { key, value } of parts.records.openOrders.readable(() => {})) {
    if (value.next_try > parts.services.clock.now()) continue;
    // One that cannot be read hides no other, and `fulfilOrder` says what is wrong with it.
    if (!(await closeIfDone(key, parts).catch(() => false))) ids.push(key);
  }
  return ids;
}
