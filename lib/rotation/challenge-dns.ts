import type { AuthorityFacts } from "./authority.js";
import type { Finding } from "./finding.js";

export interface TxtValue {
  /** Lower case, no final dot, inside a configured zone. */
  readonly name: string;
  readonly value: string;
}

/** The state of `_acme-challenge.<name>`. */
export interface Delegation {
  /** `_acme-challenge.<name>`, with no wildcard label. */
  readonly record: string;
  /** `direct`: inside a configured zone, so no CNAME is needed. `wrong`: a CNAME that ends outside them all. */
  readonly status: "direct" | "delegated" | "missing" | "wrong";
  /** Where TXT values go; for `missing` and `wrong`, the CNAME target to create. */
  readonly target: string;
}

/** The DNS side of DNS-01, shared by all rotations of a process so that their writes and waits batch. */
export interface ChallengeDns {
  /** Throws only when DNS gives no answer. */
  delegation(name: string, signal: AbortSignal): Promise<Delegation>;
  /** The name that takes this certificate name's TXT values. Throws, with the record to create, if there is none. */
  target(name: string, signal: AbortSignal): Promise<string>;
  /** Throws, with the record to create, if CAA forbids this CA to issue for the name. */
  checkCaa(name: string, authority: AuthorityFacts, signal: AbortSignal): Promise<void>;
  /** Adds the values and waits until they can be seen. It settles only once its write is no longer under way. */
  publish(values: readonly TxtValue[], signal: AbortSignal): Promise<void>;
  /** Whether the propagation check would pass for this value now. */
  isSeen(value: TxtValue, signal: AbortSignal): Promise<boolean>;
  /** Removes these values and no others. Safe to repeat. */
  withdraw(values: readonly TxtValue[], signal: AbortSignal): Promise<void>;
  /** Read-only checks of every configured zone and its provider. */
  inspect(signal: AbortSignal): Promise<Finding[]>;
  close(): Promise<void>;
}
