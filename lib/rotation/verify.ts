import { formatAddress } from "../inventory/address.js";
import { verifyEndpointOf } from "../inventory/asset.js";
import { CertwheelError, messageOf } from "../runtime/errors.js";
import { mapConcurrently } from "../runtime/semaphore.js";
import { pollUntil } from "../runtime/waiting.js";
import { describeChain } from "../x509/chain.js";
import type { Served } from "../x509/probe.js";
import type { Assignment, Context } from "./context.js";
import type { Issued } from "./issuing/issue.js";

/** After a reload, old and new workers answer side by side for a moment, and a bad start can still end in a crash. */
const SECOND_LOOK_MS = 200;

/** What the asset serves for its first name, or `undefined` if there is no handshake. */
export async function servedNow(
  assignment: Assignment,
  context: Context,
  signal: AbortSignal,
): Promise<Served | undefined> {
  try {
    return await handshake(assignment, context, assignment.asset.common_name, undefined, signal);
  } catch {
    signal.throwIfAborted();
    return undefined;
  }
}

/** Waits until every name is answered with this very leaf and a complete chain. */
export async function verifyServed(
  assignment: Assignment,
  { chain, authority }: Issued,
  context: Context,
  signal: AbortSignal,
) {
  const roots = await (await context.authority(authority)).roots(chain);
  const address = formatAddress(verifyEndpointOf(assignment.asset));
  const look = async (name: string) => {
    const served = await handshake(assignment, context, name, roots, signal);
    if (served.chain.fingerprint !== chain.fingerprint) {
      throw new CertwheelError(
        `${address} does not serve the new certificate for ${name}, but one ${describeChain(served.chain)}.`,
        {
          fix: "Check that the service reads the certificate that was replaced, that the reload works, and that verify_address is right.",
        },
      );
    }
    if (!served.trusted) {
      throw new CertwheelError(
        `${address} serves the new certificate for ${name}, but clients would refuse it: ${served.problem}`,
        {
          fix: "Have the service send the whole chain, not only the leaf.",
        },
      );
    }
  };
  await untilSteady(() => mapConcurrently(assignment.subject.names, 4, look), assignment, context, signal);
}

/** Waits until the certificate from before the switch is served again. It may be expired or self-signed. */
export async function verifyRestored(assignment: Assignment, previous: string, context: Context, signal: AbortSignal) {
  const look = async () => {
    const served = await handshake(assignment, context, assignment.asset.common_name, undefined, signal);
    if (served.chain.fingerprint !== previous) throw new CertwheelError(`it serves one ${describeChain(served.chain)}`);
  };
  await untilSteady(look, assignment, context, signal);
}

function handshake(
  { asset, subject }: Assignment,
  { probe }: Context,
  name: string,
  roots: readonly string[] | undefined,
  signal: AbortSignal,
) {
  return probe(verifyEndpointOf(asset), { name, roots, keyType: subject.keyType, signal });
}

async function untilSteady(
  look: () => Promise<unknown>,
  assignment: Assignment,
  { clock }: Context,
  signal: AbortSignal,
) {
  let problem: unknown;
  const lookTwice = async () => {
    try {
      await look();
      await clock.sleep(SECOND_LOOK_MS, signal);
      await look();
      return true;
    } catch (error) {
      problem = error;
      return undefined;
    }
  };
  const timedOut = () => (problem instanceof Error ? problem : new CertwheelError(messageOf(problem)));
  await pollUntil(lookTwice, { clock, signal, timeoutMs: assignment.verifyTimeoutMs, firstIntervalMs: 25, timedOut });
}
