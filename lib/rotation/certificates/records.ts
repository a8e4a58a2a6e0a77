import { z } from "zod";
import { KEY_TYPES } from "../../x509/key-type.js";
import { actorSchema } from "../audit/audit.js";
import { Collection } from "../collection.js";
import { REASONS } from "../lifecycle/reasons.js";
import { failureSchema } from "../outcome.js";
import type { Store } from "../store.js";

// SQLite's view `certificate_status` reads these documents too. Every time is written by `toISOString`, and so
// compares as text.

export const revocationSchema = z.object({ at: z.string(), reason: z.enum(REASONS) });
export type Revocation = z.infer<typeof revocationSchema>;

export const factsSchema = z.object({
  issuer: z.string(),
  serial: z.string(),
  /** Its key in `serials`. */
  serial_key: z.string(),
  names: z.array(z.string()),
  not_before: z.string(),
  not_after: z.string(),
  device: z.string().optional(),
  /** The outside CA that reported it. Absent: certwheel ordered it. */
  source: z.string().optional(),
});
export type Facts = z.infer<typeof factsSchema>;

/** A revocation is kept here, since it may be reported before its certificate is. */
const serialSchema = z.object({
  issuer: z.string(),
  serial: z.string(),
  fingerprint: z.string().optional(),
  revocation: revocationSchema.optional(),
});
export type SerialRecord = z.infer<typeof serialSchema>;

/** A release is stored too, so that restoring a backup does not bring the hold back. */
export const holdSchema = z.object({
  held: z.boolean(),
  since: z.string(),
  by: z.string(),
  reason: z.string().optional(),
});

export const ORDER_STATES = ["pending", "processing", "waiting", "issued", "failed"] as const;

export const orderSchema = z.object({
  id: z.string(),
  policy: z.string(),
  actor: actorSchema,
  created_at: z.string(),
  csr: z.string(),
  names: z.array(z.string()),
  key_type: z.enum(KEY_TYPES).optional(),
  device: z.string().optional(),
  /** A person will create the records of `manual` zones. */
  attended: z.boolean().optional(),
  /** The policy's, and then the one that signed. */
  certificate_authority: z.string(),
  status: z.enum(ORDER_STATES),
  placed: z.object({ authority: z.string(), url: z.string(), finalizing: z.boolean() }).optional(),
  /** Why it failed, or why it or its revocation waits. */
  error: failureSchema.optional(),
  /** Its chain is in `issued`. */
  certificate: z.object({ fingerprint: z.string(), not_before: z.string(), not_after: z.string() }).optional(),
  revocation: revocationSchema.extend({ actor: actorSchema, done: z.boolean() }).optional(),
});
export type SigningOrder = z.infer<typeof orderSchema>;

export function certificateRecordsIn(store: Store) {
  return {
    /** By fingerprint. */
    certificates: new Collection(store, "certificates", factsSchema),
    /** By `serialKey`. */
    serials: new Collection(store, "serials", serialSchema),
    /** By device id. */
    holds: new Collection(store, "holds", holdSchema),
    orders: new Collection(store, "orders", orderSchema),
    /** By order id: those that have work left, so that finding them does not read every order. */
    openOrders: new Collection(store, "open-orders", z.object({ next_try: z.number(), tries: z.number() })),
  };
}
export type CertificateRecords = ReturnType<typeof certificateRecordsIn>;
