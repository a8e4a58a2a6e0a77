import { z } from "zod";
import { indexEarlierOrders } from "../../rotation/certificates/earlier.js";
import { ORDERS_BY_TIME } from "../../rotation/certificates/orders.js";
import { ORDER_STATES, orderSchema } from "../../rotation/certificates/records.js";
import type { Backend } from "../backend.js";
import { listStored, pageQuery } from "../paging.js";
import type { Principal } from "../principal.js";
import { maySee } from "./reach.js";
import { shown } from "./shapes.js";

/** By time, each order that is looked at costs a read of its own. */
const MOST_EXAMINED = 500;

export const orderQuery = pageQuery.extend({
  status: z.enum(ORDER_STATES).optional(),
  policy: z.string().optional(),
  sort: z.enum(["newest"]).optional().describe("20 at a time unless told otherwise. Default: by id."),
});

export async function listOrders(query: z.output<typeof orderQuery>, principal: Principal, backend: Backend) {
  function pick(value: unknown) {
    const order = orderSchema.safeParse(value).data;
    if (!order) return undefined;
    const { status = order.status, policy = order.policy } = query;
    return status === order.status && policy === order.policy && maySee(principal, order) ? shown(order) : undefined;
  }
  if (!query.sort) return listStored(backend, "orders", query, ({ value }) => pick(value));

  const { store, services } = backend.wiring;
  await indexEarlierOrders(store, services.clock);
  const page = { limit: query.limit ?? 20, cursor: query.cursor, descending: true, mostExamined: MOST_EXAMINED };
  return listStored(backend, ORDERS_BY_TIME, page, async ({ value: { id, created_at } }) => {
    const order = (await store.get("orders", String(id)))?.value;
    // Of two requests that raced with one Idempotency-Key, each has an entry.
    return order?.created_at === created_at ? pick(order) : undefined;
  });
}
