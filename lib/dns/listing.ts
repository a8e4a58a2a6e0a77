import { type Clock, SECOND } from "../runtime/clock.js";
import { canonical } from "./fields.js";
import type { DnsProvider, Zone, ZoneEntry } from "./provider.js";
import { remembered } from "./remembered.js";

const LISTING_KEPT_MS = 10 * SECOND;

export interface ZoneRecord {
  /** In full, lower case, no final dot. */
  readonly name: string;
  readonly type: string;
  /** A TXT record's plain text, or a CNAME's target. */
  readonly value: string;
}

/** Answers the look-ups of a whole batch from one listing. */
export function lookUpByListing(
  zone: Zone,
  clock: Clock,
  list: (signal: AbortSignal) => Promise<readonly ZoneRecord[]>,
): NonNullable<DnsProvider["lookUp"]> {
  const listing = remembered(clock, list, LISTING_KEPT_MS);
  return async (name, signal) => entryAmong(await listing(signal), name, zone.name);
}

/** What a zone's records make of a name. */
function entryAmong(records: readonly ZoneRecord[], name: string, zone: string): ZoneEntry {
  const cuts = records.filter((record) => record.type === "NS" && record.name !== zone);
  if (cuts.some((cut) => `.${name}`.endsWith(`.${cut.name}`))) return { kind: "subzone" };
  const alias = records.find((record) => record.type === "CNAME" && record.name === name);
  return alias ? { kind: "alias", target: alias.value === "@" ? zone : canonical(alias.value) } : { kind: "plain" };
}
