import type { SigningOrder } from "../../rotation/certificates/records.js";
import type { Backend } from "../backend.js";
import { hasRole, mayUseName, type Principal } from "../principal.js";
import { Problem } from "../problem.js";

export function maySee(principal: Principal, { actor, names }: SigningOrder): boolean {
  const entitled = actor.name === principal.name || hasRole(principal, "PRIVILEGED");
  return entitled && names.every((name) => mayUseName(principal, name));
}

export async function orderOf(id: string, principal: Principal, { wiring }: Backend): Promise<SigningOrder> {
  const order = await wiring.records.orders.get(id);
  if (order && maySee(principal, order)) return order;
  throw new Problem(404, "There is no such order.");
}
