import { z } from "zod";
import { ORDER_STATES, type SigningOrder } from "../../rotation/certificates/records.js";
import { REASONS } from "../../rotation/lifecycle/reasons.js";
import { failureSchema } from "../../rotation/outcome.js";
import { waitedFor } from "../manual-records.js";

export const orderReply = z
  .object({
    id: z.string(),
    status: z.enum(ORDER_STATES).describe("`issued` and `failed` are final."),
    policy: z.string(),
    requested_by: z.string(),
    created_at: z.string(),
    names: z.array(z.string()),
    key_type: z.string().optional(),
    device: z.string().optional(),
    certificate_authority: z.string(),
    error: failureSchema.optional().describe("Why it failed, or why it or its revocation waits."),
    certificate: z.object({ fingerprint: z.string(), not_before: z.string(), not_after: z.string() }).optional(),
    revocation: z
      .object({ status: z.enum(["pending", "revoked"]), at: z.string(), reason: z.enum(REASONS) })
      .optional()
      .describe("`pending` until the CA has confirmed it."),
    attended: z.boolean().optional(),
    manual_records: waitedFor,
    chain: z.string().optional().describe("PEM, leaf first. Not in lists."),
  })
  .meta({ id: "Order" });

export function shown({ actor, csr: _, placed: __, revocation, ...order }: SigningOrder): z.infer<typeof orderReply> {
  const status = revocation?.done ? "revoked" : "pending";
  return {
    ...order,
    requested_by: actor.name,
    revocation: revocation && { status, at: revocation.at, reason: revocation.reason },
  };
}
