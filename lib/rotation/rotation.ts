import type { Attempt } from "./attempt.js";
import { StagedKeyLost } from "./device.js";
import type { Issued } from "./issuing/issue.js";
import type { RecordedCertificate } from "./records.js";
import type { Steps } from "./steps.js";

/** One rotation, from preflight to clean-up. */
export async function rotate(steps: Steps, attempt: Attempt): Promise<RecordedCertificate> {
  const authorities = await steps.preflight();
  const csr = await steps.request();
  const issued = await steps.issue(csr, authorities);
  return whenAllowed(steps, attempt, async (signal) => {
    await steps.install(issued.chain, signal);
    return switchOver(steps, attempt, issued, signal);
  });
}

/** Waits for the profile's turn and for the device, by when a window may have closed or the run have been stopped. */
function whenAllowed<T>(steps: Steps, attempt: Attempt, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const { brakes, checkHolds } = attempt.terms;
  return brakes.inTurn(attempt, () =>
    steps.onDevice(async (signal) => {
      await checkHolds();
      return brakes.watch(attempt, () => work(signal));
    }),
  );
}

export async function switchOver(steps: Steps, attempt: Attempt, issued: Issued, signal: AbortSignal) {
  try {
    await steps.activate(signal);
    await steps.verify(issued, signal);
    await steps.confirm(signal);
  } catch (error) {
    // With no key there was nothing to switch to, so even a device with no way back is as it was.
    if (error instanceof StagedKeyLost && !attempt.assignment.canRollBack) await attempt.save({ phase: "staging" });
    else attempt.rollback = await steps.rollBack(signal);
    throw error;
  }
  const certificate = await steps.record(issued.chain);
  await steps.cleanUp(signal);
  return certificate;
}
