import { normaliseHostName } from "../../inventory/names.js";
import { InputError } from "../../runtime/errors.js";
import { parseChain } from "../../x509/chain.js";
import type { Context } from "../context.js";
import type { PendingRevocation } from "../records.js";
import { shownTime } from "../timing/holds.js";
import { pendingRevocations } from "./pending.js";
import { parseReason, type RevocationReason } from "./reasons.js";

export interface RevocationRequest {
  /** An RFC 5280 name, in any spelling, or its code. Default: `unspecified`. */
  readonly reason?: string | number | undefined;
  /** Revoke it only once its replacement has been seen to be served. */
  readonly replace?: boolean | undefined;
  /** Leave it to the first run from this time on. */
  readonly at?: Date | undefined;
}

/** What a request would revoke. */
export interface RevocationTarget {
  readonly system_name: string;
  readonly fingerprint: string;
  readonly serial: string;
  readonly names: readonly string[];
  readonly not_after: string;
  /** The CA that signed it. */
  readonly certificate_authority: string;
  readonly reason: RevocationReason;
  /** Set if it has been revoked already. */
  readonly revoked_at: string | undefined;
}

/** Checks the request and finds its certificate, changing nothing. */
export async function targetOf(typed: string, request: RevocationRequest, context: Context): Promise<RevocationTarget> {
  const reason = parseReason(request.reason ?? "unspecified");
  const { system_name, fingerprint } = await certificateOf(typed, context);
  const issued = fingerprint === undefined ? undefined : await context.records.issued.get(fingerprint);
  if (!issued) {
    throw new InputError(
      `${system_name} has no certificate that certwheel issued, so there is nothing it can revoke.`,
      {
        fix: `Revoke what it serves with the CA that signed that. \`certwheel rotate ${system_name}\` replaces it.`,
      },
    );
  }
  const chain = parseChain(issued.chain);
  const [now, at, end] = [context.clock.now(), request.at?.getTime(), chain.notAfter.getTime()];
  const refuse = (message: string, fix: string) => new InputError(message, { fix });
  if (end <= now) {
    throw refuse(`The certificate of ${system_name} expired at ${shownTime(end)}.`, "It needs no revoking: rotate it.");
  }
  if (at !== undefined) {
    if (!(at > now)) throw refuse("That time has passed already.", "Give a later time, or none to revoke it now.");
    if (at >= end) throw refuse(`The certificate expires before then, at ${shownTime(end)}.`, "Give an earlier time.");
    if (issued.revocation) throw refuse("The certificate has been revoked already.", "`certwheel run` replaces it.");
  }
  return {
    system_name,
    fingerprint: chain.fingerprint,
    serial: chain.serial,
    names: chain.names,
    not_after: chain.notAfter.toISOString(),
    certificate_authority: issued.certificate_authority,
    reason: issued.revocation?.reason ?? reason,
    revoked_at: issued.revocation?.at,
  };
}

/** The recorded certificate, else one that waits to be installed, else that of a removed asset's revocation. */
async function certificateOf(typed: string, context: Context) {
  const { system_name, pending } = await requestsOf(typed, context);
  const recorded = (await context.inventory.get(system_name))?.certificate?.fingerprint;
  const staged = recorded ? undefined : (await context.records.progress.get(system_name))?.chain;
  return { system_name, fingerprint: recorded ?? (staged ? parseChain(staged).fingerprint : pending[0]?.fingerprint) };
}

/** A revocation outlasts its asset. */
async function requestsOf(typed: string, { records, inventory }: Context) {
  const name = normaliseHostName(typed);
  const pending = (await pendingRevocations(records)).get(name) ?? [];
  const [system_name = name] = pending.length > 0 ? [name] : await inventory.resolve([typed]);
  return { system_name, pending };
}

/** Stores the intent, in place of an earlier one for that certificate. From here on a crash cannot lose it. */
export function storeRequest(target: RevocationTarget, request: RevocationRequest, { records, clock }: Context) {
  const { system_name, fingerprint, reason } = target;
  const at = (request.at ?? new Date(clock.now())).toISOString();
  return records.revocations.update(
    fingerprint,
    (earlier): PendingRevocation => ({
      system_name,
      fingerprint,
      reason,
      at,
      replace: request.replace ?? false,
      tried: earlier?.tried ?? false,
    }),
  );
}

/** Drops the asset's revocations that are not yet done, and returns them. */
export async function cancelRequests(typed: string, context: Context): Promise<PendingRevocation[]> {
  const { system_name, pending } = await requestsOf(typed, context);
  const details = { fingerprints: pending.map(({ fingerprint }) => fingerprint).join(" ") };
  return context.trail.record({ action: "revocation.cancel", resource: system_name, details }, () =>
    cancel(system_name, pending, context),
  );
}

async function cancel(system_name: string, pending: readonly PendingRevocation[], context: Context) {
  const { revocations } = context.records;
  const cancelled = new Map<string, PendingRevocation>();
  for (const { fingerprint } of pending) {
    await revocations.update(fingerprint, (stored) => {
      if (stored) cancelled.set(fingerprint, stored);
      else cancelled.delete(fingerprint);
      return undefined;
    });
  }
  if (cancelled.size > 0) return [...cancelled.values()];
  throw new InputError(`${system_name} has no revocation to cancel.`, {
    fix: `One that has been carried out cannot be undone. See \`certwheel history ${system_name}\`.`,
  });
}
