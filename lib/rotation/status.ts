import { z } from "zod";

const instant = z.iso.datetime();

export const DRIFT_KINDS = [
  "unreachable",
  "other_certificate",
  "broken_chain",
  "missing_name",
  "revoked",
  "near_expiry",
] as const;

/** What is known of an asset beside its fields and its recorded certificate. A rotation clears all but `paused`. */
export const statusSchema = z.object({
  paused: z.object({ reason: z.string(), since: instant, until: instant.optional() }).optional(),
  /** The CA's renewal information (ARI) for the recorded certificate. */
  renewal: z
    .object({
      ask_after: instant,
      /** `at` is drawn once for each window: drawing at every look would favour its start. */
      window: z
        .object({ start: instant, end: instant, at: instant, explanation_url: z.string().optional() })
        .optional(),
    })
    .optional(),
  /** Failed attempts in a row, with the settings that `digest` stands for. */
  failures: z.object({ count: z.number(), last_at: instant, digest: z.string(), after_switch: z.boolean() }).optional(),
  /** When the recorded certificate was revoked, or was found to be. */
  revoked_at: instant.optional(),
  /** What `check` last saw. */
  observed: z
    .object({
      at: instant,
      fingerprint: z.string().optional(),
      drift: z.array(z.object({ kind: z.enum(DRIFT_KINDS), message: z.string() })),
      /** Why the next run must replace what is served. */
      replace: z.string().optional(),
      /** A valid certificate that certwheel did not install. It is left alone until it is due itself. */
      foreign: z
        .object({ issuer: z.string(), names: z.array(z.string()), not_before: instant, not_after: instant })
        .optional(),
    })
    .optional(),
});
export type Status = z.infer<typeof statusSchema>;
