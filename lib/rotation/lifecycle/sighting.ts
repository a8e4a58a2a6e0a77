import { namesOf, verifyEndpointOf } from "../../inventory/asset.js";
import { covers } from "../../inventory/names.js";
import { messageOf } from "../../runtime/errors.js";
import { mapConcurrently } from "../../runtime/semaphore.js";
import type { Served } from "../../x509/probe.js";
import type { Assignment, Context } from "../context.js";
import { inventoryFields, type TrackedAsset } from "../records.js";

const NAMES_AT_ONCE = 4;

type Roots = readonly string[] | undefined;

/** What one name was answered with. */
export interface Sighting extends Served {
  readonly name: string;
  /** Those that it was judged by. */
  readonly roots: Roots;
}

export interface Look {
  readonly sightings: readonly Sighting[];
  /** Why some name got no handshake. */
  readonly unreachable: string | undefined;
}

/** A handshake for every name. `recordedRoots` are those of the CA that signed the recorded certificate. */
export async function lookAt(
  asset: TrackedAsset,
  recordedRoots: Roots,
  context: Context,
  signal: AbortSignal,
): Promise<Look> {
  const assignment = assignmentOf(asset, context);
  const keyType = asset.certificate?.key_type ?? assignment?.subject.keyType ?? asset.key_type;
  const ofAuthorities = await Promise.all(
    (assignment?.authorities ?? []).map(async (name) => (await context.authority(name)).roots()),
  );
  const anchors = new Set([...(asset.certificate ? [recordedRoots] : []), ...ofAuthorities, undefined]);
  const problems: string[] = [];

  async function look(name: string): Promise<Sighting[]> {
    let first: Sighting | undefined;
    try {
      // One set of roots at a time: loading Node's beside a CA's would cost more than the handshake.
      for (const roots of anchors) {
        const served = await context.probe(verifyEndpointOf(asset), { name, roots, keyType, signal });
        const sighting = { ...served, name, roots };
        if (served.trusted || !covers(served.chain, name)) return [sighting];
        first ??= sighting;
      }
      return first ? [first] : [];
    } catch (error) {
      signal.throwIfAborted();
      problems.push(messageOf(error));
      return [];
    }
  }

  const [commonName = asset.common_name, ...others] = namesOf(asset);
  const sightings = await look(commonName);
  // A host that is down would make each of a hundred names wait.
  if (sightings.length > 0) sightings.push(...(await mapConcurrently(others, NAMES_AT_ONCE, look)).flat());
  return { sightings, unreachable: problems.sort()[0] };
}

/** An asset with no route or profile can still be looked at. `plan` and `run` report what it lacks. */
function assignmentOf(asset: TrackedAsset, context: Context): Assignment | undefined {
  try {
    return context.assign(inventoryFields(asset));
  } catch {
    return undefined;
  }
}
