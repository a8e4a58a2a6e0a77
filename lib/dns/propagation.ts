import { setMaxListeners } from "node:events";
import type { TxtValue } from "../rotation/challenge-dns.js";
import { type Clock, SECOND } from "../runtime/clock.js";
import { DeadlineError, messageOf } from "../runtime/errors.js";
import { pollUntil } from "../runtime/waiting.js";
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

/** Waits until every witness has shown every value. */
export async function awaitPropagation(
  values: readonly TxtValue[],
  witnesses: readonly Witness[],
  { zone, clock, signal }: { readonly zone: Zone; readonly clock: Clock; readonly signal: AbortSignal },
): Promise<void> {
  async function remaining({ witness, name }: Gap): Promise<Gap[]> {
    try {
      const seen = textsAt(await witness.resolver.askOnce(name, "TXT", signal), name);
      return values.every((txt) => txt.name !== name || seen.includes(txt.value)) ? [] : [{ witness, name }];
    } catch (error) {
      signal.throwIfAborted();
      return [{ witness, name, failure: messageOf(error) }];
    }
  }

  // Each query listens for the abort, and Node warns of a leak from the eleventh on.
  setMaxListeners(0, signal);
  const names = [...new Set(values.map(({ name }) => name))];
  let gaps: Gap[] = witnesses.flatMap((witness) => names.map((name) => ({ witness, name })));
  const maxIntervalMs = zone.polling_interval_seconds * SECOND;
  await pollUntil(
    async () => {
      gaps = (await Promise.all(gaps.map(remaining))).flat();
      return gaps.length === 0 ? true : undefined;
    },
    {
      clock,
      signal,
      timeoutMs: zone.propagation_timeout_seconds * SECOND,
      firstIntervalMs: Math.min(20, maxIntervalMs),
      maxIntervalMs,
      timedOut: () => notSeen(gaps, zone),
    },
  );
}

function notSeen(gaps: readonly Gap[], zone: Zone): DeadlineError {
  const onePerWitness = [...new Map(gaps.map((gap) => [gap.witness, gap])).values()];
  const details = onePerWitness.map(({ witness, name, failure }) => failure ?? `${witness.label} lacks it at ${name}.`);
  return new DeadlineError(
    `A TXT value was not seen within ${zone.propagation_timeout_seconds} s. ${details.join(" ")}`,
    {
      fix: `Check that each server named here can be reached and gets the changes to ${zone.name}, or raise the zone's propagation_timeout_seconds.`,
    },
  );
}
