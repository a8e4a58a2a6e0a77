import type { TxtValue } from "../rotation/challenge-dns.js";

export const keyOf = ({ name, value }: TxtValue) => `${name} ${value}`;

export function valuesByName(records: readonly TxtValue[]): Map<string, string[]> {
  const sets = new Map<string, string[]>();
  for (const { name, value } of records) sets.set(name, [...(sets.get(name) ?? []), value]);
  return sets;
}
