import { messageOf } from "../../runtime/errors.js";
import { mapConcurrently } from "../../runtime/semaphore.js";
import { probe } from "../../x509/probe.js";
import { type Draft, draftAssets, type Sighting } from "./draft.js";
import type { Target } from "./targets.js";

export interface DiscoverOptions {
  readonly concurrency: number;
  readonly timeoutMs: number;
  /** For those whose certificate does not give theirs away. */
  readonly platform?: string | undefined;
  /** Ends the probing. What was found until then is returned. */
  readonly signal: AbortSignal;
}

export interface Discovery {
  readonly drafts: readonly Draft[];
  /** One problem for each host that was named and served nothing on any port. */
  readonly silent: readonly string[];
}

/** Makes one TLS handshake with each target, and sends it nothing else. */
export async function discover(targets: readonly Target[], options: DiscoverOptions): Promise<Discovery> {
  const { concurrency, timeoutMs, platform, signal } = options;
  const problems = new Map<string, string>();
  const probed = await mapConcurrently(targets, concurrency, async ({ named, ...endpoint }): Promise<Sighting[]> => {
    try {
      const { chain } = await probe(endpoint, { name: endpoint.host, roots: [], signal, timeoutMs });
      return [{ endpoint, chain }];
    } catch (error) {
      if (named && !signal.aborted) problems.set(endpoint.host, messageOf(error));
      return [];
    }
  });
  const sightings = probed.flat();
  for (const { endpoint } of sightings) problems.delete(endpoint.host);
  return { drafts: draftAssets(sightings, platform), silent: [...problems.values()] };
}
