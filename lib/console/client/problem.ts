import type { ProblemDocument } from "../../api/replies.js";

/** What the API refused, or what a form refused before asking it. `status` is 0 where there was no reply. */
export class Problem extends Error {
  readonly status: number;
  readonly fix: string | undefined;
  readonly errors: NonNullable<ProblemDocument["errors"]>;

  constructor({ detail, status = 0, fix, errors = [] }: Partial<ProblemDocument> & { detail: string }) {
    super(detail);
    this.status = status;
    this.fix = fix;
    this.errors = errors;
  }
}

export function asProblem(error: unknown): Problem {
  if (error instanceof Problem) return error;
  return new Problem({ detail: error instanceof Error ? error.message : String(error) });
}

export function fieldProblem(field: string, message: string): Problem {
  return new Problem({ detail: `${field}: ${message}`, errors: [{ field, message }] });
}
