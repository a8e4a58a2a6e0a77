import { z } from "zod";
import { normalised } from "../inventory/asset.js";
import { isSafeForSecrets } from "../notify/loopback.js";
import { configFile, secretRef } from "../runtime/settings.js";
import { normaliseHostRule } from "./hosts.js";

/** Callers choose these, and each further `*` multiplies the time that a match can take. */
const pattern = z
  .string()
  .max(253)
  .regex(/^[^*]*(\*[^*]*){0,3}$/, "has more than three *")
  .pipe(normalised(normaliseHostRule));
export const namePatterns = z.array(pattern).min(1).max(32);

export const role = z.enum(["DEVELOPER", "PRIVILEGED", "ADMIN"]);

export const providerUrl = z.string().refine(isSafeForSecrets, "must be an https URL, or http on loopback");
const roots = configFile.optional().describe("CA certificates to trust for the provider. Default: Node's roots.");
const oauthScope = z.string().regex(/^[!#-[\]-~]+$/, "must be one OAuth scope, with no space");

export const signInSettings = z.strictObject({
  signing_key: secretRef
    .optional()
    .describe("32 characters or more that sign sessions. Default: a key that is made once and kept in the store."),
  password_cost: z
    .int()
    .min(8)
    .max(18)
    .default(15)
    .describe("scrypt's N as a power of two, with r=8 and p=3. 15 takes 32 MiB, and each step doubles it."),
});

const ALGORITHMS = ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA"] as const;

export const oidcSettings = z
  .strictObject({
    issuer: providerUrl.describe("The provider's issuer, exactly as its tokens give it."),
    audience: z.string().min(1).optional().describe("Accept the provider's JWTs for this audience as bearer tokens."),
    algorithms: z
      .array(z.enum(ALGORITHMS))
      .min(1)
      .default(["RS256", "ES256"])
      .describe("The signature algorithms to accept, all with public keys. Default: RS256 and ES256."),
    client_id: z.string().min(1).optional().describe("For sign-in with a browser."),
    client_secret: secretRef.optional().describe("Sent by HTTP Basic. Leave it out for a public client."),
    redirect_uri: providerUrl.optional().describe("Where the provider sends the browser back to."),
    scopes: z
      .array(oauthScope)
      .default(["profile", "email"])
      .describe("Asked for beside `openid`. Default: `profile` and `email`."),
    label: z.string().min(1).default("Single sign-on").describe("What a sign-in page calls the provider."),
    name_claim: z.string().min(1).default("sub").describe("Names the caller. Choose one that users cannot edit."),
    groups_claim: z.string().min(1).default("groups").describe("The claim that lists the caller's groups."),
    groups: z
      .record(z.string(), z.strictObject({ role, names: namePatterns.optional() }))
      .describe("By group: its `role`, and perhaps the `names` that it is limited to."),
    roots,
  })
  .refine(({ client_id, redirect_uri }) => !client_id === !redirect_uri, "needs client_id and redirect_uri together")
  .refine(({ audience, client_id }) => audience || client_id, "needs an audience, a client_id or both");
export type OidcSettings = z.output<typeof oidcSettings>;

export const introspectionSettings = z.strictObject({
  url: providerUrl.describe("The provider's introspection endpoint."),
  client_id: z.string().min(1).describe("Who certwheel is to the provider."),
  client_secret: secretRef.describe("Sent by HTTP Basic."),
  read_scope: oauthScope.default("certwheel:read").describe("Gives DEVELOPER, with the scopes `read` and `status`."),
  write_scope: oauthScope.default("certwheel:write").describe("Gives PRIVILEGED, with every scope but `admin`."),
  audience: z.string().min(1).optional().describe("Refuse tokens whose `aud` does not hold this."),
  require_token_type: z
    .boolean()
    .default(true)
    .describe("Refuse an answer with no `token_type`, which is how some providers describe a refresh token."),
  names: namePatterns.optional().describe("The name patterns that these callers are limited to."),
  cache_seconds: z.int().min(0).max(300).default(30).describe("How long an answer is used, at most."),
  roots,
});
export type IntrospectionSettings = z.output<typeof introspectionSettings>;
