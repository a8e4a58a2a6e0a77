import { z } from "zod";
import { type RateLimits, rateLimitsSchema } from "../rotation/issuing/budget.js";
import { configFile, seconds, secretRef } from "../runtime/settings.js";

export interface WellKnownAuthority {
  readonly directory: string;
  /** For a directory that publishes none. */
  readonly caaIdentities: readonly string[];
  /** The well-known name of its test service, whose certificates no client trusts. */
  readonly staging?: string;
  readonly rateLimits?: RateLimits;
}

export const WELL_KNOWN_AUTHORITIES: ReadonlyMap<string, WellKnownAuthority> = new Map(
  Object.entries({
    lets_encrypt: {
      directory: "https://acme-v02.api.letsencrypt.org/directory",
      caaIdentities: ["letsencrypt.org"],
      staging: "lets_encrypt_staging",
      rateLimits: {
        orders: { count: 300, hours: 3 },
        per_domain: { count: 50, hours: 168 },
        per_name_set: { count: 5, hours: 168 },
        renewals_free: "Let's Encrypt",
      },
    },
    lets_encrypt_staging: {
      directory: "https://acme-staging-v02.api.letsencrypt.org/directory",
      caaIdentities: ["letsencrypt.org"],
      // Its other limits are 30,000 or more, which the one on orders keeps out of reach of a nightly run.
      rateLimits: { orders: { count: 1500, hours: 3 }, renewals_free: "(STAGING)" },
    },
    google: {
      directory: "https://dv.acme-v02.api.pki.goog/directory",
      caaIdentities: ["pki.goog"],
      staging: "google_staging",
    },
    google_staging: { directory: "https://dv.acme-v02.test-api.pki.goog/directory", caaIdentities: ["pki.goog"] },
    zerossl: { directory: "https://acme.zerossl.com/v2/DV90", caaIdentities: ["sectigo.com"] },
    sslcom_rsa: { directory: "https://acme.ssl.com/sslcom-dv-rsa", caaIdentities: ["ssl.com"] },
    sslcom_ecc: { directory: "https://acme.ssl.com/sslcom-dv-ecc", caaIdentities: ["ssl.com"] },
    digicert: {
      directory: "https://one.digicert.com/mpki/api/v1/acme/v2/directory",
      caaIdentities: ["digicert.com"],
    },
  }),
);

export const httpsUrl = z.url({ protocol: /^https$/, error: "must be an https:// URL" });

export const authoritySettings = z.strictObject({
  directory: httpsUrl.optional().describe("URL of the ACME directory. A well-known name has a default"),
  email: z
    .string()
    .regex(/^[^\s@,:?]+@[^\s@,:?]+$/, "must be one e-mail address")
    .optional()
    .describe("Contact address, sent when the account is made"),
  accept_terms: z.boolean().default(false).describe("Whether you agree to the CA's terms of service"),
  directory_roots: configFile.optional().describe("File of roots to trust for a private CA's own HTTPS endpoint"),
  roots: configFile.optional().describe("File of roots that issued chains must lead to. Default: Node's roots"),
  eab: z
    .strictObject({
      kid: z.string().min(1).describe("Key id from the CA"),
      hmac_key: secretRef.describe("HMAC key from the CA, in base64url"),
      algorithm: z.enum(["HS256", "HS384", "HS512"]).default("HS256").describe("MAC algorithm that the CA expects"),
    })
    .optional()
    .describe("External account binding, which ties the ACME account to your account with the CA"),
  acme_profile: z.string().min(1).optional().describe("One of the certificate profiles that the directory lists"),
  preferred_chain: z
    .string()
    .min(1)
    .optional()
    .describe("Common name of the root to prefer when the CA offers several chains"),
  account_key: secretRef
    .optional()
    .describe("PEM key of an existing ACME account. Default: a key that certwheel makes and keeps in its store"),
  caa_identities: z
    .array(z.string().min(1))
    .optional()
    .describe("Names by which CAA records allow this CA. Default: those in its directory"),
  fallback: z
    .array(z.string())
    .default([])
    .describe("Other CAs' names, tried in order when this one is down, rate-limited or refuses"),
  rate_limits: rateLimitsSchema
    .optional()
    .describe(
      "The budget to keep within. Default: Let's Encrypt's published limits for its own directories, else none",
    ),
  request_timeout_seconds: seconds
    .default(10)
    .describe("How long to wait for one answer. After two silences the CA counts as down"),
  max_concurrent_requests: z.int().min(1).max(256).default(8).describe("Requests under way to this CA at once"),
  timeout_seconds: seconds.default(300).describe("How long to wait for one validation or one issuance"),
});
export type AuthoritySettings = z.output<typeof authoritySettings>;

/** `undefined` when the settings give no directory and the name is not a well-known one. */
export function directoryOf(name: string, settings: Pick<AuthoritySettings, "directory">): string | undefined {
  return settings.directory ?? WELL_KNOWN_AUTHORITIES.get(name)?.directory;
}

export function isStaging(directory: string): boolean {
  return [...WELL_KNOWN_AUTHORITIES.values()].some(
    ({ staging = "" }) => WELL_KNOWN_AUTHORITIES.get(staging)?.directory === directory,
  );
}

export function rateLimitsOf(directory: string, settings: Pick<AuthoritySettings, "rate_limits">): RateLimits {
  return (
    settings.rate_limits ??
    [...WELL_KNOWN_AUTHORITIES.values()].find((known) => known.directory === directory)?.rateLimits ??
    {}
  );
}
