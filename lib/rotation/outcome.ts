import { z } from "zod";

export const STAGES = [
  "route",
  "claim",
  "preflight",
  "request",
  "issue",
  "install",
  "activate",
  "verify",
  "rollback",
  "record",
  "cleanup",
] as const;
export type Stage = (typeof STAGES)[number];

export const failureSchema = z.object({ stage: z.enum(STAGES), message: z.string(), fix: z.string() });
export type Failure = z.infer<typeof failureSchema>;

/**
 * What became of the device after a failure that followed the switch. `verified`: a handshake showed the old
 * certificate again. `unverified`: the change was undone, but there was no old certificate to look for.
 */
export const rollbackSchema = z.object({
  status: z.enum(["verified", "unverified", "failed", "unsupported"]),
  message: z.string(),
});
export type Rollback = z.infer<typeof rollbackSchema>;

/** How one asset fared in a run. All its text has been through the redactor. */
export const outcomeSchema = z.object({
  system_name: z.string(),
  status: z.enum(["rotated", "failed", "deferred", "skipped"]),
  /** On failures only. */
  error: failureSchema.optional(),
  /** Why it was deferred or skipped. */
  reason: z.string().optional(),
  /** Absent when the failure came before the switch, so that nothing live was touched. */
  rollback: rollbackSchema.optional(),
  /** Of the certificate that the asset has after the run, where that is known. */
  expires: z.string().optional(),
  days_left: z.number().optional(),
  fingerprint: z.string().optional(),
  certificate_authority: z.string().optional(),
  attempt: z.string().optional(),
  warnings: z.array(z.string()).optional(),
  /** What will let its certificate expire unless someone acts. */
  risks: z.array(z.string()).optional(),
  /** Set when a fallback signed: the CA that the asset names. */
  instead_of: z.string().optional(),
  /** On AWS, for a failure: the log of its task. */
  log_url: z.string().optional(),
});
export type Outcome = z.infer<typeof outcomeSchema>;

export interface RunReport {
  readonly id: string;
  readonly results: readonly Outcome[];
  /** What went wrong with the run as a whole. */
  readonly problem?: { readonly message: string; readonly fix: string } | undefined;
  /** On AWS: the execution, in the console. */
  readonly url?: string | undefined;
}

export function needsAttention({ problem, results }: RunReport): boolean {
  return problem !== undefined || results.some(({ status }) => status === "failed");
}

export interface Notifier {
  /** Called only for a run that needs attention. Throws if the digest was not delivered. */
  notify(report: RunReport, signal: AbortSignal): Promise<void>;
}
