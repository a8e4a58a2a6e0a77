import { mapConcurrently } from "../../runtime/semaphore.js";
import type { Store } from "../store.js";
import { orderSchema, type SigningOrder } from "./records.js";

/** An order's id says nothing of its time, so this holds each id under a key that does. */
export const ORDERS_BY_TIME = "orders-by-time";
const MARK = { collection: "meta", key: ORDERS_BY_TIME };

export async function indexOrder({ id, created_at }: SigningOrder, store: Store): Promise<void> {
  await store.put(ORDERS_BY_TIME, `${created_at} ${id}`, { id, created_at }, undefined);
}

/** Adds a page of the orders that an earlier release stored. Returns whether the index is complete. */
export async function indexEarlierOrders(store: Store): Promise<boolean> {
  const mark = await store.get(MARK.collection, MARK.key);
  if (mark?.value.complete) return true;
  const after = typeof mark?.value.after === "string" ? mark.value.after : undefined;
  const { items, next } = await store.page("orders", { after, limit: 500 });
  const orders = items.flatMap(({ value }) => orderSchema.safeParse(value).data ?? []);
  await mapConcurrently(orders, 32, (order) => indexOrder(order, store));
  await store.put(MARK.collection, MARK.key, { after: next, complete: next === undefined }, mark?.revision);
  return next === undefined;
}
