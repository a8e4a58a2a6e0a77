import type { Backend } from "./backend.js";

const counts = new WeakMap<Backend, Map<number, number>>();

/** How many replies this process has given, by status. */
export function repliesOf(backend: Backend): Map<number, number> {
  const known = counts.get(backend) ?? new Map<number, number>();
  counts.set(backend, known);
  return known;
}
