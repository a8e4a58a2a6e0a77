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
  "revoke",
  "check",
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
  /** The fingerprints of the certificates that the run revoked. */
  revoked: z.array(z.string()).optional(),
  /** On AWS, for a failure: the log of its task. */
  log_url: z.string().optional(),
});
export type Outcome = z.infer<typeof outcomeSchema>;

export function mayBeDown({ rollback }: Pick<Outcome, "rollback">): boolean {
  return rollback?.status === "failed" || rollback?.status === "unsupported";
}

export interface RunReport {
  readonly id: string;
  /** What reports. Alerts keep track of each apart. Default: `run`. */
  readonly topic?: "run" | "check" | "revocation" | "signing" | "rekeying" | undefined;
  readonly results: readonly Outcome[];
  /** Every asset was looked at, and those that are not due and not at risk have no outcome. */
  readonly omits_well?: boolean | undefined;
  /** What went wrong with the run as a whole. */
  readonly problem?: { readonly message: string; readonly fix: string } | undefined;
  /** On AWS: the execution, in the console. */
  readonly url?: string | undefined;
}

export function needsAttention({ problem, results }: RunReport): boolean {
  return problem !== undefined || results.some(({ status }) => status === "failed");
}

export type Urgency = "normal" | "soon" | "urgent" | "critical";

/** Something that is worth an alert. */
export interface News {
  readonly kind: "failure" | "risk" | "deferred" | "fallback" | "cleared";
  /** Why it is told now. */
  readonly change: "new" | "changed" | "escalated" | "reminder";
  readonly urgency: Urgency;
  /** Absent when it is the problem of an earlier run as a whole that has cleared. */
  readonly outcome?: Outcome;
}

export interface Notifier {
  /** Tells of the report's problem and of `news`, by default all that there is. Throws if that was not delivered. */
  notify(report: RunReport, signal: AbortSignal, news?: readonly News[]): Promise<void>;
}
