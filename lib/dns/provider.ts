import type { z } from "zod";
import type { TxtValue } from "../rotation/challenge-dns.js";
import { CertwheelError } from "../runtime/errors.js";
import type { Services } from "../runtime/services.js";

/**
 * One zone's API. Calls to `add` and `remove` never overlap within a process, though other processes may write at any
 * time. They get distinct values of 1 to 255 printable ASCII characters, at names inside the zone.
 */
export interface DnsProvider {
  /** Adds single values, leaving all others. Safe to repeat. Takes many at once so that writes batch. */
  add(records: readonly TxtValue[], signal: AbortSignal): Promise<void>;
  /** Removes single values, leaving all others. Safe to repeat, also from a process that did not add them. */
  remove(records: readonly TxtValue[], signal: AbortSignal): Promise<void>;
  /** Called after each `add`: waits until the provider says that it serves those values. Writes go on meanwhile. */
  settled?(signal: AbortSignal): Promise<void>;
  /** Reads a name from the zone itself, which spares a resolver from caching that it does not exist. */
  lookUp?(name: string, signal: AbortSignal): Promise<ZoneEntry>;
  /** Checks the credential and the zone afresh, changing nothing. Says what it saw, or throws. */
  inspect?(signal: AbortSignal): Promise<string>;
  close?(): Promise<void>;
}

/** What a zone has at a name. `subzone`: the name lies below NS records, so TXT values here would not be served. */
export type ZoneEntry = { readonly kind: "alias"; readonly target: string } | { readonly kind: "plain" | "subzone" };

/** A refusal that may be due to only some of the values. The batch is split, so that the others still get through. */
export class ValuesRefused extends CertwheelError {}

/** The keys that every zone has. */
export interface Zone {
  /** Lower case, no final dot. */
  readonly name: string;
  readonly propagation_timeout_seconds: number;
  readonly polling_interval_seconds: number;
}

export interface DnsProviderType<Schema extends z.ZodObject = z.ZodObject> {
  /** A zone's `provider` in the config. */
  readonly type: string;
  readonly description: string;
  /** The zone's keys that belong to this provider. */
  readonly settings: Schema;
  /** Defaults for the zone's keys of the same names. */
  readonly defaults?: Partial<Omit<Zone, "name">>;
  /** How long a write waits for others to join it. Longer where calls are scarce. */
  readonly gatherMs?: number;
  /** Its API has a request limit that all tasks share, so writes are spaced by the zone's polling interval. */
  readonly throttled?: boolean;
  /** A write replaces the whole zone, so only one process at a time may make one. */
  readonly exclusive?: boolean;
  /** Contacts nothing. Imports any client library here, so that reading a config loads none. */
  create(zone: Zone, settings: z.output<Schema>, services: Services): DnsProvider | Promise<DnsProvider>;
}

export function defineDnsProvider<Schema extends z.ZodObject>(type: DnsProviderType<Schema>): DnsProviderType<Schema> {
  return type;
}
