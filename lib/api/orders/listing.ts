import { z } from "zod";
import { indexEarlierOrders, ORDERS_BY_TIME } from "../../rotation/certificates/order-index.js";
import { ORDER_STATES, orderSchema } from "../../rotation/certificates/records.js";
import { SECOND } from "../../runtime/clock.js";
import type { Backend } from "../backend.js";
import { listStored, pageQuery } from "../paging.js";
import type { Principal } from "../principal.js";
import { unfinished } from "../problem.js";
import { maySee } from "./reach.js";
import { shown } from "./shapes.js";

/** By time, each order that is looked at costs a read of its own. */
const MOST_EXAMINED = 500;
const INDEXING_MS = 15 * SECOND;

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

  await completeIndex(backend);
  const page = { limit: query.limit ?? 20, cursor: query.cursor, descending: true, mostExamined: MOST_EXAMINED };
  return listStored(backend, ORDERS_BY_TIME, page, async ({ value: { id, created_at } }) => {
    const order = (await backend.wiring.store.get("orders", String(id)))?.value;
    // Of two requests that raced with one Idempotency-Key, each has an entry.
    return order?.created_at === created_at ? pick(order) : undefined;
  });
}

async function completeIndex({ wiring: { store, services } }: Backend): Promise<void> {
  const deadline = services.clock.now() + INDEXING_MS;
  while (!(await indexEarlierOrders(store))) {
    if (services.clock.now() >= deadline) throw unfinished("Earlier orders are still being sorted.");
  }
}
