import type { Context } from "../context.js";
import type { AttemptRecord, PendingRevocation, Records, TrackedAsset } from "../records.js";
import { foreignOf } from "../timing/due.js";
import { shownTime } from "../timing/holds.js";
import type { RevocationReason } from "./reasons.js";

/** A revocation as `plan` and `history` show it. */
export interface RevocationState {
  /** `scheduled`: its time has not come. `pending`: it has, and the next run carries it out. */
  readonly status: "scheduled" | "pending" | "revoked";
  readonly fingerprint: string;
  readonly at: string;
  readonly reason: RevocationReason;
  /** It waits until another certificate is served. */
  readonly replace?: boolean;
}

export function isDue({ at }: PendingRevocation, now: number): boolean {
  return Date.parse(at) <= now;
}

export function stateOf(pending: PendingRevocation, now: number): RevocationState {
  const { fingerprint, at, reason, replace } = pending;
  return { status: isDue(pending, now) ? "pending" : "scheduled", fingerprint, at, reason, replace };
}

export function describeRevocation({ status, at, reason, replace }: RevocationState): string {
  const when = shownTime(Date.parse(at));
  if (status === "revoked") return `revoked at ${when} (${reason})`;
  const run = status === "pending" ? "the next run" : `the first run from ${when}`;
  return `to be ${replace ? "replaced and then revoked" : "revoked and replaced"} by ${run} (${reason})`;
}

/** Every revocation that is not yet done, by system name. A malformed one goes to `onMalformed`. */
export async function pendingRevocations(
  records: Records,
  onMalformed: (error: Error) => void = () => {},
): Promise<Map<string, PendingRevocation[]>> {
  const byName = new Map<string, PendingRevocation[]>();
  for await (const { value } of records.revocations.readable((_, error) => onMalformed(error))) {
    byName.set(value.system_name, [...(byName.get(value.system_name) ?? []), value]);
  }
  return byName;
}

/** Who has a revocation whose time has come. A run takes these up even if they are held, blocked or removed. */
export async function namesToRevoke({ records, clock }: Context): Promise<Set<string>> {
  const all = [...(await pendingRevocations(records)).values()].flat();
  return new Set(all.filter((pending) => isDue(pending, clock.now())).map(({ system_name }) => system_name));
}

/** Why the asset must be rotated for the sake of one of these revocations. */
export function doomed(asset: TrackedAsset, all: readonly PendingRevocation[], now: number): string | undefined {
  const pending = all.find((each) => each.fingerprint === asset.certificate?.fingerprint && isDue(each, now));
  return pending && (pending.replace || !foreignOf(asset)) ? "its certificate is to be revoked" : undefined;
}

/** Revoked, or about to be: such a chain is never installed. */
export async function isCondemned(fingerprint: string, { records, clock }: Context): Promise<boolean> {
  // In this order, since a revocation is recorded before its request is removed.
  const pending = await records.revocations.get(fingerprint);
  if (pending && isDue(pending, clock.now())) return true;
  return (await records.issued.get(fingerprint))?.revocation !== undefined;
}

export type HistoryEntry = AttemptRecord & { readonly revocation?: RevocationState };

/** The attempt, with what has become of the certificate that it installed. */
export async function withRevocation(attempt: AttemptRecord, records: Records, now: number): Promise<HistoryEntry> {
  const { fingerprint } = attempt;
  if (!fingerprint) return attempt;
  const [pending, issued] = await Promise.all([records.revocations.get(fingerprint), records.issued.get(fingerprint)]);
  if (issued?.revocation) return { ...attempt, revocation: { status: "revoked", fingerprint, ...issued.revocation } };
  return pending ? { ...attempt, revocation: stateOf(pending, now) } : attempt;
}
