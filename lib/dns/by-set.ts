import type { TxtValue } from "../rotation/challenge-dns.js";
import type { Clock } from "../runtime/clock.js";
import { CertwheelError } from "../runtime/errors.js";
import { mapConcurrently } from "../runtime/semaphore.js";
import { retry } from "../runtime/waiting.js";
import { hasStatus, isUncertain } from "./api-client.js";
import { type DnsProvider, ValuesRefused } from "./provider.js";
import { valuesByName } from "./values.js";

const NAMES_AT_ONCE = 4;
const TRIES = 12;

/** An API that writes all TXT values at a name together. `Entry` is one of them, in the API's own form. */
export interface SetApi<Entry, Stored extends { readonly entries: readonly Entry[] }> {
  /** The set, with whatever `write` needs of it, such as its TTL or ETag. */
  read(name: string, signal: AbortSignal): Promise<Stored | undefined>;
  /**
   * Makes `entries` the set, or deletes it if there are none. Send it with `repeatable: false`: a write that is in doubt
   * is made again from a fresh read. So is one that gets 404, 409 or 412, which mean that `before` is out of date.
   */
  write(name: string, entries: readonly Entry[], before: Stored | undefined, signal: AbortSignal): Promise<unknown>;
  textOf(entry: Entry): string;
  entryOf(value: string): Entry;
  /** A write fails if the set is no longer `before`. Otherwise each write is read back. */
  readonly conditional: boolean;
}

class Overwritten extends CertwheelError {}

/** Reads, changes and writes each set. Other people's entries go back exactly as they came. */
export function bySet<Entry, Stored extends { readonly entries: readonly Entry[] }>(
  clock: Clock,
  api: SetApi<Entry, Stored>,
): Pick<DnsProvider, "add" | "remove"> {
  type Change = (entries: readonly Entry[], values: readonly string[]) => readonly Entry[];
  const adding: Change = (entries, values) => {
    const present = new Set(entries.map((entry) => api.textOf(entry)));
    return [...entries, ...values.filter((value) => !present.has(value)).map((value) => api.entryOf(value))];
  };
  const removing: Change = (entries, values) => entries.filter((entry) => !values.includes(api.textOf(entry)));

  function rewrite(name: string, values: readonly string[], change: Change, signal: AbortSignal): Promise<void> {
    const plan = async () => {
      const before = await api.read(name, signal);
      const entries = change(before?.entries ?? [], values);
      return entries.length === (before?.entries.length ?? 0) ? undefined : { before, entries };
    };
    // Reads have been retried already, so only a write's failure is worth another round.
    let writeFailure: unknown;
    const attempt = async () => {
      const planned = await plan();
      if (!planned) return;
      await api.write(name, planned.entries, planned.before, signal).catch((error) => {
        writeFailure = error;
        throw hasStatus(error, 400, 422) ? new ValuesRefused(`${name}: ${error.message}`, { fix: error.fix }) : error;
      });
      if (api.conditional || !(await plan())) return;
      throw new Overwritten(`The TXT values at ${name} do not stay as certwheel writes them.`, {
        fix: `Stop whatever else rewrites ${name}, or give the name a CNAME target of its own.`,
      });
    };
    const when = (error: unknown) =>
      error instanceof Overwritten ||
      (error === writeFailure && (isUncertain(error) || hasStatus(error, 404, 409, 412)));
    return retry(attempt, { clock, signal, tries: TRIES, maxWaitMs: 5000, when });
  }

  const each = (change: Change) => async (records: readonly TxtValue[], signal: AbortSignal) => {
    await mapConcurrently([...valuesByName(records)], NAMES_AT_ONCE, ([name, values]) =>
      rewrite(name, values, change, signal),
    );
  };
  return { add: each(adding), remove: each(removing) };
}
