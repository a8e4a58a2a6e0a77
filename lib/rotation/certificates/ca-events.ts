import { z } from "zod";
import { InputError } from "../../runtime/errors.js";
import type { Audit } from "../audit/audit.js";
import { type CertificateRecords, factsSchema, revocationSchema } from "./records.js";
import { noteRevocation, register } from "./register.js";

const origin = { id: z.string(), source: z.string(), from: z.string().optional() };

/** What an outside CA has reported, once its signature and its right to the issuer have been checked. */
export const caEventSchema = z.discriminatedUnion("type", [
  z.object({ ...origin, type: z.literal("issued"), fingerprint: z.string(), facts: factsSchema }),
  z.object({
    ...origin,
    type: z.literal("revoked"),
    issuer: z.string(),
    serial: z.string(),
    revocation: revocationSchema,
  }),
]);
export type CaEvent = z.infer<typeof caEventSchema>;

/** Events may come twice and in any order: the outcome is the same. */
export function applyCaEvent(
  event: CaEvent,
  { records, audit }: { readonly records: CertificateRecords; readonly audit: Audit },
): Promise<void> {
  const { issuer, serial } = event.type === "issued" ? event.facts : event;
  const entry = {
    actor: { name: `ca:${event.source}`, via: "api" as const, from: event.from },
    action: event.type === "issued" ? "certificate.report" : "certificate.report_revocation",
    resource: `${serial} of ${issuer}`,
    details: { event: event.id, ...(event.type === "issued" ? { fingerprint: event.fingerprint } : event.revocation) },
  };
  return audit.record(entry, async () => {
    if (event.type === "revoked") return noteRevocation(event, event.revocation, records);
    const first = (await records.serials.get(event.facts.serial_key))?.fingerprint;
    if (first !== undefined && first !== event.fingerprint) {
      throw new InputError(`The serial ${serial} of ${issuer} belongs to another certificate, ${first}.`, {
        fix: "A CA must not use a serial twice. Issue the certificate again.",
      });
    }
    return register(event.fingerprint, { ...event.facts, source: event.source }, records);
  });
}
