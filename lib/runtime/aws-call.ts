import { z } from "zod";
import { type Clock, SECOND } from "./clock.js";
import { CertwheelError, codeOf, DeadlineError, InputError, messageOf } from "./errors.js";
import { abortable, retry, uninterrupted } from "./waiting.js";

const BUSY = /Throttl|ProvisionedThroughputExceeded|RequestLimitExceeded|TooManyRequests/;
const TRIES_WHEN_BUSY = 12;
const TRIES_WHEN_BROKEN = 4;
const TIMEOUT_MS = 10 * SECOND;

/** For an SDK client whose calls go through `callAws`, which does the retrying. */
export function awsClientOptions(region: string | undefined) {
  return { ...(region && { region }), maxAttempts: 1 };
}

export interface AwsCall {
  readonly clock: Clock;
  readonly signal?: AbortSignal | undefined;
  /** For each try, from finding credentials to the answer's last byte. */
  readonly timeoutMs?: number | undefined;
}

/** Sends again after throttling, a server error, a broken connection or silence. So a call may take effect twice. */
export function callAws<T>(send: (options: { abortSignal: AbortSignal }) => Promise<T>, call: AwsCall): Promise<T> {
  const { clock, signal = uninterrupted(), timeoutMs = TIMEOUT_MS } = call;
  async function attempt(): Promise<T> {
    const end = new AbortController();
    const stop = () => end.abort(signal.reason);
    const timer = setTimeout(() => end.abort(new DeadlineError(`no answer in ${timeoutMs / SECOND} s`)), timeoutMs);
    signal.addEventListener("abort", stop);
    try {
      return await abortable(send({ abortSignal: end.signal }), end.signal);
    } finally {
      clearTimeout(timer);
      signal.removeEventListener("abort", stop);
    }
  }
  let breaks = 0;
  const when = (error: unknown) => isThrottling(error) || (isTransient(error) && ++breaks < TRIES_WHEN_BROKEN);
  return retry(attempt, { clock, signal, tries: TRIES_WHEN_BUSY, firstWaitMs: 100, maxWaitMs: 10 * SECOND, when });
}

export function awsErrorName(error: unknown): string {
  return error instanceof Error ? error.name : "Error";
}

export function isThrottling(error: unknown): boolean {
  return BUSY.test(awsErrorName(error));
}

const answered = z.object({
  $metadata: z.object({ httpStatusCode: z.number().default(0), clockSkewCorrected: z.boolean().default(false) }),
});

export function isTransient(error: unknown): boolean {
  const { httpStatusCode = 0, clockSkewCorrected = false } = answered.safeParse(error).data?.$metadata ?? {};
  if (httpStatusCode >= 500 || clockSkewCorrected) return true;
  return error instanceof DeadlineError || awsErrorName(error) === "TimeoutError" || codeOf(error) !== undefined;
}

/** A failed call in the operator's terms. `what` starts the message; `allow` names the permissions that it needs. */
export function explainAws(cause: unknown, what: string, allow: string): CertwheelError {
  const name = awsErrorName(cause);
  // A signature error quotes the whole request, with its session token.
  const said = messageOf(cause).split("\n")[0]?.slice(0, 500) ?? "";
  if (said.includes("Region is missing")) {
    return new InputError(`${what}: no AWS Region is set.`, {
      fix: "Set AWS_REGION, or the region of your AWS profile, or, with the DynamoDB store, store.region.",
    });
  }
  if (name === "CredentialsProviderError") {
    return new CertwheelError(`${what}: no AWS credentials were found (${said}).`, {
      fix: "Sign in to AWS, and set AWS_PROFILE if the profile is not the default one.",
    });
  }
  const message = `${what}: ${name.endsWith("Error") ? "" : `${name}: `}${said}`;
  if (name.startsWith("AccessDenied")) return new CertwheelError(message, { fix: `Allow ${allow}.` });
  if (isThrottling(cause)) return new CertwheelError(message, { fix: "Try again, or lower concurrency." });
  if (/Credential|Token|Signature|Expired|UnrecognizedClient/.test(name)) {
    return new CertwheelError(message, {
      fix: "Check this machine's clock and its AWS credentials: environment, profile or role.",
    });
  }
  return new CertwheelError(message, {
    fix: isTransient(cause) ? "Check that the service can be reached from here, and try again." : undefined,
  });
}
