import { z } from "zod";
import { AuthorityError } from "../rotation/authority.js";
import { httpsUrl } from "./settings.js";

const identifier = z.object({ type: z.string(), value: z.string() });

// A report of a failure is never itself refused: whatever cannot be read is left out.
const problemFields = {
  type: z.string().optional().catch(undefined),
  detail: z.string().optional().catch(undefined),
  status: z.number().optional().catch(undefined),
};
const subproblem = z.object({ ...problemFields, identifier: identifier.optional().catch(undefined) });
export const problemSchema = z.object({
  ...problemFields,
  instance: z.string().optional().catch(undefined),
  subproblems: z.array(subproblem).optional().catch(undefined),
});
export type ProblemDocument = z.output<typeof problemSchema>;
export type Subproblem = z.output<typeof subproblem>;

export const directorySchema = z.object({
  newNonce: httpsUrl,
  newAccount: httpsUrl,
  newOrder: httpsUrl,
  revokeCert: httpsUrl.optional().catch(undefined),
  renewalInfo: httpsUrl.optional().catch(undefined),
  meta: z
    .object({
      termsOfService: z.string().nullish(),
      externalAccountRequired: z.boolean().nullish(),
      caaIdentities: z.array(z.string()).nullish(),
      profiles: z.record(z.string(), z.unknown()).nullish(),
    })
    .nullish(),
});
export type Directory = z.output<typeof directorySchema>;

export const orderSchema = z.object({
  status: z.string(),
  expires: z.string().nullish(),
  identifiers: z.array(identifier),
  authorizations: z.array(httpsUrl),
  finalize: httpsUrl,
  certificate: httpsUrl.or(z.literal("")).nullish(),
  error: problemSchema.nullish(),
});
export type OrderState = z.output<typeof orderSchema>;

export const authorizationSchema = z.object({
  status: z.string(),
  identifier,
  wildcard: z.boolean().nullish(),
  // Loose, since a type of challenge that is unknown here may have any other fields.
  challenges: z.array(z.looseObject({ type: z.string(), error: problemSchema.nullish().catch(undefined) })).nullish(),
});
export type Authorization = z.output<typeof authorizationSchema>;

export const dnsChallengeSchema = z.object({ url: httpsUrl, token: z.string().min(1), status: z.string() });

export const nonceSchema = z.string().min(1);

/** `what` names the value in the error, as in "order". */
export function parseResource<T>(schema: z.ZodType<T>, value: unknown, what: string): T {
  const parsed = schema.safeParse(value);
  if (parsed.success) return parsed.data;
  const faults = parsed.error.issues.slice(0, 3).map(({ path, message }) => `${path.join(".")} ${message}`.trim());
  const why = value === undefined ? "it is missing, or is not JSON" : faults.join("; ");
  throw new AuthorityError(`the CA's ${what} is not valid ACME: ${why}`, {
    // A maintenance page looks just like this.
    fault: what === "directory" ? "down" : "refused",
    fix: `Check that "directory" is the URL of an ACME (RFC 8555) directory, and that no proxy answers in its place.`,
  });
}

/** An https URL that the CA gave in a header, perhaps relative to the request. */
export function linkedUrl(link: string | undefined, base: string, what: string): string {
  const absolute = link && !URL.canParse(link) && URL.canParse(link, base) ? new URL(link, base).href : link;
  return parseResource(httpsUrl, absolute, what);
}
