import { z } from "zod";
import { REASONS } from "../lifecycle/reasons.js";
import type { Records } from "../records.js";
import type { Facts, Revocation, SerialRecord } from "./records.js";
import { type IssuerAndSerial, serialKey } from "./register.js";

export const certificateStatusSchema = z
  .object({
    status: z.enum(["valid", "not_yet_valid", "expired", "revoked", "held"]),
    fingerprint: z.string().optional().describe("Absent if only its revocation has been reported."),
    issuer: z.string(),
    serial: z.string(),
    names: z.array(z.string()),
    not_before: z.string().optional(),
    not_after: z.string().optional(),
    device: z.string().optional(),
    source: z.string().optional().describe("The outside CA that reported it."),
    revoked_at: z.string().optional().describe("In the future if the revocation is post-dated."),
    revocation_reason: z.enum(REASONS).optional(),
  })
  .meta({ id: "CertificateStatus" });
export type CertificateStatus = z.infer<typeof certificateStatusSchema>;

// SQLite's view `certificate_status` must give the same answers as this file.

export async function statusByFingerprint(fingerprint: string, records: Records, now: number) {
  const facts = await records.certificates.get(fingerprint);
  return facts && judge(fingerprint, facts, await records.serials.get(facts.serial_key), records, now);
}

export async function statusBySerial(
  identity: IssuerAndSerial,
  records: Records,
  now: number,
): Promise<CertificateStatus | undefined> {
  const known = await records.serials.get(serialKey(identity));
  const facts = known?.fingerprint && (await records.certificates.get(known.fingerprint));
  if (known?.fingerprint && facts) return judge(known.fingerprint, facts, known, records, now);
  if (!known?.revocation || Date.parse(known.revocation.at) > now) return undefined;
  const { at, reason } = known.revocation;
  return { status: "revoked", ...identity, names: [], revoked_at: at, revocation_reason: reason };
}

async function judge(
  fingerprint: string,
  { issuer, serial, names, not_before, not_after, device, source }: Facts,
  known: SerialRecord | undefined,
  records: Records,
  now: number,
): Promise<CertificateStatus> {
  const own = source === undefined ? await ownRevocation(fingerprint, records) : undefined;
  const revocation = own && !(known?.revocation && known.revocation.at <= own.at) ? own : known?.revocation;
  let status: CertificateStatus["status"] = "valid";
  if (revocation && Date.parse(revocation.at) <= now) status = "revoked";
  else if (Date.parse(not_after) < now) status = "expired";
  else if (device !== undefined && (await records.holds.get(device))?.held) status = "held";
  else if (Date.parse(not_before) > now) status = "not_yet_valid";
  const [revoked_at, revocation_reason] = [revocation?.at, revocation?.reason];
  return {
    status,
    fingerprint,
    issuer,
    serial,
    names,
    not_before,
    not_after,
    device,
    source,
    revoked_at,
    revocation_reason,
  };
}

/** A request counts from its time on, even before the CA has heard of it, unless it waits for a replacement. */
async function ownRevocation(fingerprint: string, records: Records): Promise<Revocation | undefined> {
  // In this order, since a revocation is recorded before its request is removed.
  const pending = await records.revocations.get(fingerprint);
  const done = (await records.issued.get(fingerprint))?.revocation;
  return done ?? (pending?.replace ? undefined : pending);
}
