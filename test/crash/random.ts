import { createHash } from "node:crypto";

/** The same choices for the same seed. */
export function seeded(seed) {
  let drawn = 0;
  const next = () => createHash("sha256").update(`${seed} ${drawn++}`).digest().readUInt32BE() / 2 ** 32;
  return { next, chance: (share) => next() < share, below: (limit) => Math.floor(next() * limit) };
}
