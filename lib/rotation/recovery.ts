import { sameNames } from "../inventory/names.js";
import { messageOf } from "../runtime/errors.js";
import { type Attempt, StillSwitched } from "./attempt.js";
import type { Assignment } from "./context.js";
import { StagedKeyLost } from "./device.js";
import type { Issued } from "./issuing/issue.js";
import { isCondemned } from "./lifecycle/pending.js";
import { isSwitched } from "./plan.js";
import type { Progress, RecordedCertificate } from "./records.js";
import { rotate, switchOver } from "./rotation.js";
import { issuedIn, type Steps, withSteps } from "./steps.js";
import { renewalTime } from "./timing/due.js";

interface Start {
  /** What the inventory says is served. */
  readonly recorded: RecordedCertificate | undefined;
  /** Give up what earlier attempts left, even a chain that was issued. */
  readonly fresh: boolean;
}

/** Finishes, undoes or builds on what earlier attempts left, and rotates. */
export async function carryOut(attempt: Attempt, start: Start): Promise<RecordedCertificate> {
  const wasSwitched = isSwitched(attempt.progress);
  const settled = attempt.progress && (await settle(attempt, attempt.progress, start));
  if (settled) return settled;
  if (wasSwitched) {
    await attempt.terms.checkHolds();
    await attempt.audit.begin();
  }
  return withSteps(attempt, attempt.assignment, async (steps) => {
    try {
      return await rotate(steps, attempt).catch(async (error) => {
        if (!(error instanceof StagedKeyLost) || attempt.progress?.phase !== "staging") throw error;
        attempt.warn(`The staged key is no longer on the device, so a new one was made. ${error.message}`);
        await steps.discard();
        return rotate(steps, attempt);
      });
    } catch (error) {
      const { progress } = attempt;
      const worthKeeping = progress?.chain || progress?.order?.finalizing;
      // If even that fails, the progress stays and the next run deals with it.
      if (progress && !worthKeeping) await steps.discard({ orLater: true }).catch(() => {});
      throw error;
    }
  });
}

/** Leaves either no progress or progress that `rotate` can build on. Returns a certificate if it finished the work. */
async function settle(attempt: Attempt, progress: Progress, { recorded, fresh }: Start) {
  const staged = issuedIn(progress)?.chain.fingerprint;
  const revoked = staged !== undefined && (await isCondemned(staged, attempt.context));
  const wanted = !fresh && !revoked && isStillWanted(progress, attempt);
  if (wanted && progress.phase === "staging") return undefined;

  const unmoved = wanted && isSamePlace(progress, attempt.assignment);
  let assignment: Assignment;
  try {
    assignment = unmoved ? attempt.assignment : attempt.context.assign(progress.asset);
  } catch (error) {
    giveUpOrThrow(attempt, `Its earlier settings no longer work: ${messageOf(error)}`, fresh);
    await attempt.dropProgress();
    return undefined;
  }

  return withSteps(attempt, assignment, async (steps) => {
    const { phase } = progress;
    const issued = issuedIn(progress);
    if (recorded?.staging === progress.staging) {
      const served = unmoved && issued && (await isStillServed(steps, attempt, issued));
      await steps.onDevice((signal) => steps.cleanUp(signal));
      if (served) return recorded;
      // Clean-up only warns when it cannot, and a new rotation must not build on a finished one.
      await attempt.dropProgress();
      return undefined;
    }
    if (phase === "switching" && issued && unmoved) {
      return steps.onDevice((signal) => switchOver(steps, attempt, issued, signal));
    }
    if (phase !== "staging") {
      const rollback = await steps.onDevice((signal) => steps.rollBack(signal));
      if (rollback.status === "failed" && attempt.progress?.phase !== "staging") {
        if (!fresh) attempt.rollback = rollback;
        giveUpOrThrow(attempt, rollback.message, fresh);
      }
    }
    if (!wanted || attempt.progress?.phase !== "staging") await steps.discard();
    return undefined;
  });
}

/** The handshake that led to the record may be days old. */
async function isStillServed(steps: Steps, attempt: Attempt, issued: Issued): Promise<boolean> {
  try {
    await steps.verify(issued, attempt.signal);
    return true;
  } catch (error) {
    attempt.signal.throwIfAborted();
    attempt.warn(`The certificate that an earlier attempt recorded is no longer served. ${messageOf(error)}`);
    return false;
  }
}

function giveUpOrThrow(attempt: Attempt, cause: string, fresh: boolean): void {
  const message = `An earlier attempt could not be undone. ${cause}`;
  if (!fresh && attempt.progress?.phase !== "staging") {
    const fix = `Mend the cause, or check the device by hand and run: certwheel rotate --fresh ${attempt.name}`;
    throw new StillSwitched(message, { fix });
  }
  attempt.warn(message);
}

function isStillWanted(progress: Progress, { assignment, context }: Attempt): boolean {
  const { subject, platform, device, authorities } = assignment;
  const chain = issuedIn(progress)?.chain;
  return (
    progress.platform === platform &&
    progress.device === device &&
    authorities.includes(progress.certificate_authority) &&
    progress.key_type === subject.keyType &&
    sameNames(progress.names, subject.names) &&
    (!chain || context.clock.now() < renewalTime(chain.notBefore, chain.notAfter).getTime())
  );
}

/** Whether a switch that has begun is at the same files or objects that the asset names today. */
function isSamePlace({ asset }: Progress, now: Assignment): boolean {
  return (
    asset.profile === now.asset.profile &&
    asset.binding === now.asset.binding &&
    asset.common_name === now.asset.common_name
  );
}
