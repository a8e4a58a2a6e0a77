import { distance } from "fastest-levenshtein";

/** The known word that `typed` is most likely a slip for, if any is close. */
export function nearMiss(typed: string, known: Iterable<string>): string | undefined {
  const plain = (word: string) => word.toLowerCase().replace(/[\s_-]/g, "");
  const word = plain(typed.slice(0, 300));
  let best: string | undefined;
  let least = Math.min(3, Math.ceil(word.length / 3)) + 1;
  for (const candidate of known) {
    const steps = distance(word, plain(candidate));
    if (steps < least) [best, least] = [candidate, steps];
  }
  return best;
}
