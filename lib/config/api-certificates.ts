import { z } from "zod";
import { normalised } from "../inventory/asset.js";
import { canonicalIssuer } from "../rotation/certificates/spelling.js";
import { secretRef } from "../runtime/settings.js";
import { KEY_TYPES } from "../x509/key-type.js";
import { role } from "./access.js";
import { normaliseHostRule } from "./hosts.js";

export const entryName = z.string().regex(/^[a-z0-9][\w.-]{0,63}$/i, "must be letters, digits, and inner . _ or -");

export const policySettings = z.strictObject({
  description: z.string().optional().describe("Shown to those who may use it."),
  names: z
    .array(normalised(normaliseHostRule))
    .min(1)
    .describe("Every name of a CSR must match one of these. `*.example.com` is any name below example.com."),
  wildcards: z.boolean().default(false).describe("Whether a CSR may ask for a wildcard name."),
  key_types: z
    .array(z.enum(KEY_TYPES))
    .min(1)
    .default([...KEY_TYPES])
    .describe("The keys that it signs. Default: all."),
  certificate_authority: z.string().optional().describe("Who signs, with its fallbacks. Default: the only CA."),
  allow: z
    .strictObject({
      roles: z.array(role).default([]).describe("Callers with one of these roles, or a higher one."),
      users: z.array(z.string()).default([]).describe("Callers by the name that the audit log shows."),
      tokens: z.array(z.string()).default([]).describe("API tokens, by id: `ci`, or `alice:ci` if alice made it."),
    })
    .refine(({ roles, users, tokens }) => roles.length + users.length + tokens.length > 0, "names nobody")
    .describe("Who may use it. Nobody else may, whatever their role."),
});
export type Policy = z.output<typeof policySettings>;

export const caSourceSettings = z.strictObject({
  secret: secretRef.describe("The key that it signs with: whsec_ and the base64 of at least 24 random bytes."),
  issuers: z.array(normalised(canonicalIssuer)).min(1).describe("The distinguished names that it may speak for."),
  tolerance_seconds: z.int().min(1).max(3600).default(300).describe("How far its timestamp may be from this clock."),
});
