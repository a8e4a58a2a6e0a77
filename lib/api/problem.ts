import { STATUS_CODES } from "node:http";
import { z } from "zod";
import { CertwheelError, Deferral, type ErrorDetails, InputError, NotFound } from "../runtime/errors.js";

/** RFC 9457. */
export const problemSchema = z
  .object({
    type: z.string(),
    title: z.string(),
    status: z.int(),
    detail: z.string(),
    fix: z.string().optional().describe("What to do about it."),
    errors: z.array(z.object({ field: z.string(), message: z.string(), line: z.int().optional() })).optional(),
    rule: z.string().optional().describe("The rule of the config that refused the request."),
  })
  .meta({ id: "Problem" });
export type ProblemDocument = z.infer<typeof problemSchema>;

interface Extras extends ErrorDetails, Pick<ProblemDocument, "errors" | "rule"> {
  readonly headers?: Readonly<Record<string, string>>;
}

/** A refusal with an HTTP status of its own. */
export class Problem extends CertwheelError {
  constructor(
    readonly status: number,
    detail: string,
    readonly extras: Extras = {},
  ) {
    super(detail, extras);
  }
}

export function asProblem(error: unknown): Problem {
  if (error instanceof Problem) return error;
  if (!(error instanceof CertwheelError))
    return new Problem(500, "Something went wrong. See the server's log.", { cause: error });
  // What is left is a part that certwheel depends on, such as the store or a CA.
  const status =
    error instanceof NotFound ? 404 : error instanceof InputError ? 400 : error instanceof Deferral ? 409 : 503;
  return new Problem(status, error.message, { fix: error.fix, cause: error });
}

/** Does `check`, and puts any refusal of the input down to this field. */
export function blaming<T>(field: string, check: () => T): T {
  try {
    return check();
  } catch (error) {
    const { status, message, extras } = asProblem(error);
    if (status >= 500) throw error;
    throw new Problem(status, message, { errors: [{ field, message }], ...extras });
  }
}

export function problemResponse({ status, message, fix, extras }: Problem, redact: (text: string) => string): Response {
  const document: ProblemDocument = {
    type: "about:blank",
    title: STATUS_CODES[status] ?? "Error",
    status,
    detail: redact(message),
    fix: fix && redact(fix),
    errors: extras.errors,
    rule: extras.rule,
  };
  const headers = { "content-type": "application/problem+json", ...extras.headers };
  return new Response(JSON.stringify(document), { status, headers });
}
