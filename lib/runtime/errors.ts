export interface ErrorDetails {
  /** What the operator should do about it. */
  readonly fix?: string | undefined;
  readonly cause?: unknown;
}

/** A failure that is understood well enough to tell the operator its cause. */
export class CertwheelError extends Error {
  readonly fix: string | undefined;

  constructor(message: string, { fix, cause }: ErrorDetails = {}) {
    super(message, cause === undefined ? {} : { cause });
    this.name = new.target.name;
    this.fix = fix;
  }
}

/** Bad usage, config or input, found before anything was changed. The CLI exits 2. */
export class InputError extends CertwheelError {}

/** What the input names is not there. */
export class NotFound extends InputError {}

/** A time limit passed. */
export class DeadlineError extends CertwheelError {}

/** Nothing is wrong, but now is not the time: the asset is `deferred` and the next run tries again. */
export class Deferral extends CertwheelError {}

export function messageOf(error: unknown): string {
  // A connection that was tried over IPv4 and IPv6 fails with an empty message of its own.
  if (error instanceof AggregateError && error.message === "") return error.errors.map(messageOf).join("; ");
  return error instanceof Error ? error.message : String(error);
}

export function fixOf(error: unknown): string | undefined {
  return error instanceof CertwheelError ? error.fix : undefined;
}

/** The `code` of a system or library error, such as `ECONNREFUSED`. */
export function codeOf(error: unknown): string | undefined {
  return error instanceof Error && "code" in error && typeof error.code === "string" ? error.code : undefined;
}
