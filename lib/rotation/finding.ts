/** The result of one read-only check. In a rotation's preflight, `fail` stops the asset and `busy` defers it. */
export interface Finding {
  /** What was checked, in a word or two: `login`, `delegation`, `CAA`. */
  readonly check: string;
  readonly status: "ok" | "warn" | "busy" | "fail";
  readonly message: string;
  readonly fix?: string | undefined;
}
