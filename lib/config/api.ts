import { z } from "zod";
import { introspectionSettings, oidcSettings, signInSettings } from "./access.js";
import { caSourceSettings, entryName, policySettings } from "./api-certificates.js";
import { limitSettings } from "./api-limits.js";

/** The config's `api` object. */
export const apiSettings = z.strictObject({
  policies: z.record(entryName, policySettings).default({}).describe("Issuance policies for CSRs, by name."),
  ca_sources: z.record(entryName, caSourceSettings).default({}).describe("Outside CAs that report to the webhook."),
  sign_in: signInSettings.prefault({}).describe("Passwords and sessions."),
  oidc: oidcSettings.optional().describe("An OpenID Connect provider."),
  introspection: introspectionSettings.optional().describe("OAuth 2.0 token introspection."),
  limits: limitSettings.prefault({}).describe("Rates, and the proxies whose word on a caller's address is taken."),
});
