import { z } from "zod";
import { nearMiss } from "../runtime/near-miss.js";

export function didYouMean(typed: string, known: Iterable<string>): string {
  const near = nearMiss(typed, known);
  return near ? ` (did you mean "${near}"?)` : "";
}

/** Words for zod's issues that name the near miss. No value is repeated unless it is one: it may be a secret. */
export const plainWords =
  (furtherKeys: readonly string[] = []): z.core.$ZodErrorMap =>
  (issue) => {
    const oneOf = (typed: unknown, options: readonly unknown[]) => {
      const known = options.map(String);
      return `must be one of ${known.join(", ")}${typeof typed === "string" ? didYouMean(typed, known) : ""}`;
    };
    switch (issue.code) {
      case "unrecognized_keys": {
        const known = [...(issue.inst instanceof z.ZodObject ? Object.keys(issue.inst.shape) : []), ...furtherKeys];
        return issue.keys.map((key) => `unknown key ${JSON.stringify(key)}${didYouMean(key, known)}`).join(", ");
      }
      case "invalid_type":
        if (issue.input === undefined) return "is required";
        return `must be ${TYPE_NAMES[issue.expected] ?? issue.expected}`;
      case "invalid_value":
        return oneOf(issue.input, issue.values);
      case "invalid_union": {
        const choice = z.object({ discriminator: z.string(), options: z.array(z.unknown()) }).safeParse(issue).data;
        const input = z.record(z.string(), z.unknown()).safeParse(issue.input).data;
        return choice && oneOf(input?.[choice.discriminator], choice.options);
      }
      default:
        return undefined;
    }
  };

const TYPE_NAMES: Record<string, string> = {
  string: "a string",
  number: "a number",
  int: "a whole number",
  boolean: "true or false",
  array: "a list",
  object: "an object",
  record: "an object",
};

/** One line for each issue, as `dns.zones[0].server: is required`. */
export function describeIssues(issues: readonly z.core.$ZodIssue[]): string[] {
  return issues.map(({ path, message }) => {
    const key = path.map((step) => (typeof step === "number" ? `[${step}]` : `.${String(step)}`)).join("");
    return key === "" ? message : `${key.slice(1)}: ${message}`;
  });
}
