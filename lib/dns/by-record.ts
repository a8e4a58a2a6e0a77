import type { TxtValue } from "../rotation/challenge-dns.js";
import { type Clock, SECOND } from "../runtime/clock.js";
import { mapConcurrently } from "../runtime/semaphore.js";
import { retry } from "../runtime/waiting.js";
import { hasStatus, isUncertain, unlessMissing } from "./api-client.js";
import { lookUpByListing, type ZoneRecord } from "./listing.js";
import { type DnsProvider, ValuesRefused, type Zone } from "./provider.js";
import { keyOf } from "./values.js";

const WRITES_AT_ONCE = 4;

/** An API in which each value is a record with an id. */
export interface RecordApi<Id> {
  /** Every record at `name`, or in the zone if there is no name. Further records do no harm. */
  list(name: string | undefined, signal: AbortSignal): Promise<readonly (ZoneRecord & { readonly id: Id })[]>;
  create(record: TxtValue, signal: AbortSignal): Promise<unknown>;
  delete(id: Id, signal: AbortSignal): Promise<unknown>;
  /** Matches a character that the API cannot store in a value. */
  readonly unfit?: RegExp;
}

/** Finds ids by listing, so that any process can remove what another added. */
export function byRecord<Id>(
  zone: Zone,
  clock: Clock,
  api: RecordApi<Id>,
): Required<Pick<DnsProvider, "add" | "remove" | "lookUp">> {
  async function find(values: readonly TxtValue[], signal: AbortSignal) {
    const [name, ...others] = new Set(values.map((value) => value.name));
    if (name === undefined) return { found: [], absent: [] };
    const wanted = new Set(values.map(keyOf));
    const listed = await api.list(others.length === 0 ? name : undefined, signal);
    const found = listed.filter((record) => record.type === "TXT" && wanted.has(keyOf(record)));
    const present = new Set(found.map(keyOf));
    return { found, absent: values.filter((value) => !present.has(keyOf(value))) };
  }

  /** A create that failed may have taken effect, or have met the same value from another process. */
  function create(value: TxtValue, signal: AbortSignal): Promise<void> {
    let repeat = false;
    const attempt = async () => {
      try {
        await api.create(value, signal);
      } catch (error) {
        const refused = hasStatus(error, 400, 409, 422);
        repeat = false;
        if (!refused && !isUncertain(error)) throw error;
        if ((await find([value], signal)).absent.length === 0) return;
        repeat = !refused;
        throw refused ? new ValuesRefused(`${value.name}: ${error.message}`, { fix: error.fix }) : error;
      }
    };
    return retry(attempt, { clock, signal, tries: 5, firstWaitMs: SECOND, when: () => repeat });
  }

  async function deleteAll(values: readonly TxtValue[], signal: AbortSignal) {
    const { found, absent } = await find(values, signal);
    await mapConcurrently(found, WRITES_AT_ONCE, ({ id }) => unlessMissing(api.delete(id, signal)));
    return absent;
  }

  return {
    async add(values, signal) {
      for (const { name, value } of values) {
        const [character] = api.unfit?.exec(value) ?? [];
        if (character === undefined) continue;
        throw new ValuesRefused(`${name}: the provider of ${zone.name} cannot store ${character} in a TXT value.`, {
          fix: "Use a value without that character.",
        });
      }
      const { absent } = await find(values, signal);
      await mapConcurrently(absent, WRITES_AT_ONCE, (value) => create(value, signal));
    },
    async remove(values, signal) {
      // Someone else's deletion shifts the pages of a listing, which can hide a record from it.
      await deleteAll(await deleteAll(values, signal), signal);
    },
    lookUp: lookUpByListing(zone, clock, (signal) => api.list(undefined, signal)),
  };
}
