import { Deferral } from "../runtime/errors.js";
import { Semaphore } from "../runtime/semaphore.js";
import { anyOf, pollUntil } from "../runtime/waiting.js";
import { isHeld, type Lease, type LeaseTerms, removeAbandoned, takeLease } from "./lease.js";

/** A lease has this many shares for the work of one process. */
export const SHARES = 40;

export interface Claim {
  /** Reads as a noun in messages: `device 192.0.2.1:22`. */
  readonly key: string;
  /** Default: all of them. */
  readonly shares?: number;
}

export function assetClaim(systemName: string): Claim {
  return { key: `asset ${systemName}` };
}

export interface Patience {
  /** Ends the wait, but never the work. */
  readonly signal: AbortSignal;
  /** How long to wait for another process. With 0, work of this process is not waited for either. */
  readonly waitMs: number;
}

interface Gate {
  readonly turns: Semaphore;
  holders: number;
  lease: Promise<Lease> | undefined;
  released: Promise<void>;
}

/** One writer for each key. Processes exclude each other through the store; work within one queues in memory. */
export class Leases {
  readonly #gates = new Map<string, Gate>();
  readonly #held = new Set<Lease>();

  constructor(private readonly terms: LeaseTerms) {}

  /** Runs `work` under all the claims, or throws a `Deferral` that names the holder. */
  hold<T>(claims: readonly Claim[], patience: Patience, work: (lost: AbortSignal) => Promise<T>): Promise<T> {
    // Everyone takes keys in the same order, so no two wait for each other.
    const ordered = claims.toSorted((a, b) => (a.key < b.key ? -1 : 1));
    const next = (held: AbortSignal[]): Promise<T> => {
      const claim = ordered[held.length];
      return claim ? this.#holdOne(claim, patience, (lost) => next([...held, lost])) : work(anyOf(held));
    };
    return next([]);
  }

  /** Aborts the signal of each lease that has run out. Call it before a write that only the lease makes safe. */
  review(): void {
    for (const lease of this.#held) lease.review();
  }

  /** Whether any live process has it. */
  isHeld({ key }: Claim): Promise<boolean> {
    return isHeld(key, this.terms);
  }

  removeAbandoned(): Promise<void> {
    return removeAbandoned(this.terms);
  }

  async #holdOne<T>(claim: Claim, patience: Patience, work: (lost: AbortSignal) => Promise<T>): Promise<T> {
    const { key, shares = SHARES } = claim;
    if (patience.waitMs === 0 && this.#gates.has(key)) throw inUse(key, "this process");
    const gate = this.#gates.get(key) ?? {
      turns: new Semaphore(SHARES),
      holders: 0,
      lease: undefined,
      released: Promise.resolve(),
    };
    this.#gates.set(key, gate);

    const turn = async () => {
      gate.holders++;
      gate.lease ??= gate.released.then(() => this.#take(key, patience));
      const lease = gate.lease;
      try {
        return await work((await lease).lost);
      } finally {
        if (--gate.holders === 0) {
          gate.lease = undefined;
          gate.released = lease.then((held) => this.#release(held)).catch(() => {});
          await gate.released;
        }
      }
    };
    try {
      return await gate.turns.run(turn, patience.signal, shares);
    } finally {
      if (gate.turns.idle && this.#gates.get(key) === gate) this.#gates.delete(key);
    }
  }

  #release(lease: Lease): Promise<void> {
    this.#held.delete(lease);
    return lease.release();
  }

  #take(key: string, { signal, waitMs }: Patience): Promise<Lease> {
    let holder = "";
    const take = async () => {
      const taken = await takeLease(key, this.terms);
      if ("heldBy" in taken) {
        holder = taken.heldBy;
        return undefined;
      }
      this.#held.add(taken);
      return taken;
    };
    const { clock } = this.terms;
    return pollUntil(take, {
      clock,
      signal,
      timeoutMs: waitMs,
      maxIntervalMs: 1000,
      timedOut: () => inUse(key, holder),
    });
  }
}

function inUse(key: string, holder: string): Deferral {
  return new Deferral(`The ${key} is in use by ${holder}.`, { fix: "Try again once that has finished." });
}
