import { z } from "zod";
import { describeIssues, plainWords } from "../config/problems.js";
import { InputError } from "../runtime/errors.js";

/** Of Ottr's entry only the name counts: the route and everything else come from the inventory. */
const asset = z.union([z.string(), z.looseObject({ hostname: z.string() }).transform(({ hostname }) => hostname)], {
  error: 'must be a system name, or an object with a "hostname"',
});

const inputSchema = z.strictObject({
  assets: z.array(asset).min(1, "must name at least one asset").optional(),
  fresh: z.boolean().default(false),
  force: z.boolean().default(false),
  dry_run: z.boolean().default(false),
  check: z.boolean().default(false),
  // Ottr's, and what the Step Functions console fills in.
  region: z.unknown().optional(),
  table: z.unknown().optional(),
  Comment: z.unknown().optional(),
});
export type ExecutionInput = z.output<typeof inputSchema>;

export function parseExecutionInput(input: unknown): ExecutionInput {
  const { data, error } = inputSchema.safeParse(input, { error: plainWords() });
  const problems = error ? describeIssues(error.issues.slice(0, 10)) : [];
  for (const key of ["fresh", "force"] as const) if (data?.[key] && !data.assets) problems.push(`${key}: needs assets`);
  if (data?.check && (data.assets || data.dry_run)) problems.push("check: takes neither assets nor dry_run");
  if (data && problems.length === 0) return data;
  throw new InputError(`The execution's input is not valid: ${problems.join("; ")}.`, {
    fix: 'Give {} to rotate what is due, or {"assets": ["fw1.example.com"]} to rotate those now.',
  });
}
