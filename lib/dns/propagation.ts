import type { TxtValue } from "../rotation/challenge-dns.js";
import { type Clock, SECOND } from "../runtime/clock.js";
import { DeadlineError, messageOf } from "../runtime/errors.js";
import { anyOf, pollUntil } from "../runtime/waiting.js";
import type { Zone } from "./provider.js";
import { textsAt } from "./reply.js";
import type { Resolver } from "./resolver.js";

/** A name server, resolver or DoH endpoint that must show a value before the CA is asked to look. */
export interface Witness {
  readonly label: string;
  readonly resolver: Resolver;
}

interface Gap {
  readonly witness: Witness;
  readonly name: string;
  readonly failure?: string;
}

interface Terms {
  /** How many witnesses must show the values at each name. Default: all. */
  readonly quorum?: number | undefined;
  readonly signal: AbortSignal;
}

function gapsOf(values: readonly TxtValue[], witnesses: readonly Witness[]): Gap[] {
  const names = [...new Set(values.map(({ name }) => name))];
  return witnesses.flatMap((witness) => names.map((name) => ({ witness, name })));
}

/** Asks once about each gap, and returns those at names that lack more than `spare` witnesses. */
async function narrow(gaps: readonly Gap[], values: readonly TxtValue[], spare: number, stop: AbortSignal) {
  const enough = new AbortController();
  const signal = anyOf([stop, enough.signal]);
  const open = new Map(gaps.map((gap) => [gap, gap]));
  const lacking = new Map<string, number>();
  for (const { name } of gaps) lacking.set(name, (lacking.get(name) ?? 0) + 1);
  const isShort = (name: string) => (lacking.get(name) ?? 0) > spare;

  await Promise.all(
    gaps.map(async (gap) => {
      const { witness, name } = gap;
      try {
        const seen = textsAt(await witness.resolver.askOnce(name, "TXT", signal), name);
        open.set(gap, { witness, name });
        if (values.some((txt) => txt.name === name && !seen.includes(txt.value))) return;
        open.delete(gap);
        lacking.set(name, (lacking.get(name) ?? 0) - 1);
        // A silent witness is not waited for once the others are enough.
        if (spare > 0 && ![...lacking.keys()].some(isShort)) enough.abort();
      } catch (error) {
        stop.throwIfAborted();
        open.set(gap, { witness, name, failure: messageOf(error) });
      }
    }),
  );
  return [...open.values()].filter(({ name }) => isShort(name));
}

export async function isPropagated(
  values: readonly TxtValue[],
  witnesses: readonly Witness[],
  { quorum = witnesses.length, signal }: Terms,
): Promise<boolean> {
  return (await narrow(gapsOf(values, witnesses), values, witnesses.length - quorum, signal)).length === 0;
}

/** Waits until enough witnesses have shown every value. */
export async function awaitPropagation(
  values: readonly TxtValue[],
  witnesses: readonly Witness[],
  { zone, quorum = witnesses.length, clock, signal }: Terms & { readonly zone: Zone; readonly clock: Clock },
): Promise<void> {
  let gaps = gapsOf(values, witnesses);
  const maxIntervalMs = zone.polling_interval_seconds * SECOND;
  const by = quorum < witnesses.length ? ` by ${quorum} of ${witnesses.length} resolvers` : "";
  await pollUntil(
    async () => {
      gaps = await narrow(gaps, values, witnesses.length - quorum, signal);
      return gaps.length === 0 ? true : undefined;
    },
    {
      clock,
      signal,
      timeoutMs: zone.propagation_timeout_seconds * SECOND,
      firstIntervalMs: Math.min(20, maxIntervalMs),
      maxIntervalMs,
      timedOut: () => notSeen(gaps, zone, by),
    },
  );
}

function notSeen(gaps: readonly Gap[], zone: Zone, by: string): DeadlineError {
  const onePerWitness = [...new Map(gaps.map((gap) => [gap.witness, gap])).values()];
  const details = onePerWitness.map(({ witness, name, failure }) => failure ?? `${witness.label} lacks it at ${name}.`);
  return new DeadlineError(
    `A TXT value was not seen${by} within ${zone.propagation_timeout_seconds} s. ${details.join(" ")}`,
    {
      fix: `Check that each server named here can be reached and gets the changes to ${zone.name}, or raise the zone's propagation_timeout_seconds.`,
    },
  );
}
