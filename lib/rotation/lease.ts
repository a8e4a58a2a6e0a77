import { readFileSync, readlinkSync } from "node:fs";
import { hostname } from "node:os";
import type { Clock } from "../runtime/clock.js";
import { CertwheelError, codeOf } from "../runtime/errors.js";
import type { Collection } from "./collection.js";
import type { LeaseRecord } from "./records.js";
import type { Revision } from "./store.js";

/** Another process may have taken over, so this one must write nothing more. */
export class LeaseLost extends CertwheelError {
  constructor(what: string) {
    super(`This process lost its lease on ${what}, and stopped.`, {
      fix: "The next run settles the attempt. If this repeats, check that the store can be reached.",
    });
  }
}

export interface LeaseTerms {
  readonly records: Collection<LeaseRecord>;
  readonly clock: Clock;
  readonly lifetimeMs: number;
  /** See `Store.local`. */
  readonly local: boolean;
}

export interface Lease {
  /** Aborted, with a `LeaseLost`, once the lease can no longer be counted on. */
  readonly lost: AbortSignal;
  /** Brings `lost` up to date. A process that was frozen runs on for a moment before its timers fire. */
  review(): void;
  release(): Promise<void>;
}

/** Takes the lease and keeps it renewed, or says who has it. */
export async function takeLease(key: string, terms: LeaseTerms): Promise<Lease | { readonly heldBy: string }> {
  for (;;) {
    const current = await terms.records.read(key);
    if (current && !isAbandoned(current.value, terms)) return { heldBy: current.value.holder };
    const record = freshRecord(terms);
    const revision = await terms.records.put(key, record, current?.revision);
    if (revision) return keepRenewed(key, revision, record.expires, terms);
  }
}

export async function isHeld(key: string, terms: LeaseTerms): Promise<boolean> {
  const lease = await terms.records.get(key);
  return lease !== undefined && !isAbandoned(lease, terms);
}

/** Deletes the leases of dead processes. Most are taken over instead, but some keys are never asked for again. */
export async function removeAbandoned(terms: LeaseTerms): Promise<void> {
  for await (const { key, value, revision } of terms.records.readable(() => {})) {
    if (isAbandoned(value, terms)) await terms.records.delete(key, revision);
  }
}

function keepRenewed(key: string, revision: Revision, expires: number, terms: LeaseTerms): Lease {
  const { records, clock, lifetimeMs } = terms;
  const lost = new AbortController();
  const released = new AbortController();
  const ended = AbortSignal.any([lost.signal, released.signal]);

  const renew = async () => {
    for (;;) {
      await clock.sleep(lifetimeMs / 4, ended);
      const record = freshRecord(terms);
      // A store that fails now may answer the next time; `watch` decides when that is too late.
      const renewed = await records.put(key, record, revision).catch(() => null);
      if (renewed === undefined) lost.abort(new LeaseLost(key));
      if (renewed) [revision, expires] = [renewed, record.expires];
    }
  };
  const margin = lifetimeMs / 10;
  const watch = async () => {
    while (clock.now() < expires - margin) await clock.sleep(expires - margin - clock.now(), ended);
    lost.abort(new LeaseLost(key));
  };
  const running = Promise.allSettled([renew(), watch()]);

  return {
    lost: lost.signal,
    review() {
      if (clock.now() >= expires - margin) lost.abort(new LeaseLost(key));
    },
    async release() {
      released.abort("released");
      await running;
      // A lease that cannot be deleted expires.
      await records.delete(key, revision).catch(() => false);
    },
  };
}

function freshRecord({ clock, lifetimeMs, local }: LeaseTerms): LeaseRecord {
  return {
    holder: `process ${process.pid} on ${hostname()}`,
    expires: clock.now() + lifetimeMs,
    process: local ? { machine: thisMachine(), pid: process.pid } : undefined,
  };
}

function isAbandoned(lease: LeaseRecord, { clock }: LeaseTerms): boolean {
  return lease.expires <= clock.now() || (lease.process?.machine === thisMachine() && isDead(lease.process.pid));
}

let machine: string | undefined;

/** Containers may share a host name and a store without seeing each other's processes. */
function thisMachine(): string {
  machine ??= `${hostname()} ${fromProc(() => readlinkSync("/proc/self/ns/pid"))}`;
  return machine;
}

function isDead(pid: number): boolean {
  try {
    process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) === "ESRCH";
  }
  // A killed process keeps its id until its parent collects it.
  return /\) Z [^)]*$/.test(fromProc(() => readFileSync(`/proc/${pid}/stat`, "utf8")));
}

function fromProc(read: () => string): string {
  try {
    return read();
  } catch {
    return "";
  }
}
