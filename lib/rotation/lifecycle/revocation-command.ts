import { CertwheelError, fixOf, messageOf } from "../../runtime/errors.js";
import type { Context } from "../context.js";
import { failureOf } from "../failure.js";
import type { Failure, Outcome, RunReport } from "../outcome.js";
import { type RevocationState, stateOf } from "./pending.js";
import { type RevocationRequest, type RevocationTarget, storeRequest, targetOf } from "./requests.js";
import { notRevoked, Revoker } from "./revoke.js";

export interface RevokeOptions extends RevocationRequest {
  /** Is shown what will be revoked, before anything is changed. It throws to call that off. */
  confirm?(target: RevocationTarget): Promise<void>;
}

export interface RevokeResult extends RevocationState, Omit<RevocationTarget, "revoked_at"> {
  /** Why it is still `pending`. */
  readonly error?: Failure | undefined;
  /** Of the rotation, if there was one. */
  readonly rotation?: Outcome | undefined;
}

export interface RevokeMeans {
  readonly signal: AbortSignal;
  /** Rotates the asset, which also carries out its revocations. Absent: only the CA is contacted. */
  readonly rotate: ((name: string, signal: AbortSignal) => Promise<RunReport>) | undefined;
}

/** Stores the request and, unless it is for later, carries it out. What fails stays stored for the next run. */
export async function revoke(
  typed: string,
  options: RevokeOptions,
  context: Context,
  { signal, rotate }: RevokeMeans,
): Promise<RevokeResult> {
  const target = await targetOf(typed, options, context);
  await options.confirm?.(target);
  const { system_name: resource, fingerprint, reason } = target;
  const details = { fingerprint, reason, at: options.at?.toISOString(), replace: options.replace };
  const pending = await context.trail.record({ action: "revocation.request", resource, details }, () =>
    storeRequest(target, options, context),
  );
  const { revoked_at: _, ...described } = target;
  const result = { ...described, ...stateOf(pending, context.clock.now()) };
  if (options.at) return result;

  const report = await rotate?.(resource, signal).catch((cause) => {
    const stored = `The request is stored, and the next run carries it out. To call it off: certwheel revoke ${resource} --cancel`;
    throw new CertwheelError(messageOf(cause), { cause, fix: [fixOf(cause) ?? [], stored].flat().join(" ") });
  });
  const rotation = report?.results[0];
  let error: Failure | undefined = report?.problem && { stage: "revoke", ...report.problem };
  if (!rotate) {
    await new Revoker(context, signal).carryOut(target.fingerprint).catch((cause) => {
      error = failureOf("revoke", notRevoked(pending, cause), context.redact);
    });
  }
  const done = (await context.records.issued.get(target.fingerprint))?.revocation;
  return { ...result, ...(done && { status: "revoked", ...done }), error: error ?? rotation?.error, rotation };
}
