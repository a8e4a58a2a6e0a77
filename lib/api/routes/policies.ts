import { z } from "zod";
import { policySettings } from "../../config/api-certificates.js";
import { authorityNamed } from "../../engine/fleet.js";
import { mayUsePolicy } from "../policies.js";
import { defineRoute } from "../route.js";

export const policyReply = z.object({
  name: z.string(),
  ...policySettings.omit({ allow: true }).shape,
  names: z.array(z.string()),
});

const listPolicies = defineRoute({
  method: "GET",
  path: "/api/v1/policies",
  tag: "Signing",
  summary: "The issuance policies that the caller may use",
  access: { role: "DEVELOPER", scope: "sign" },
  replies: {
    200: z.array(policyReply),
  },
  async handle({ principal, backend }) {
    const { settings } = backend.wiring.config;
    const body = Object.entries(settings.api.policies)
      .filter(([, policy]) => mayUsePolicy(principal, policy))
      .map(([name, { allow: _, ...policy }]) => ({
        name,
        ...policy,
        certificate_authority: authorityNamed(policy.certificate_authority, settings),
      }));
    return { status: 200, body };
  },
});

export const policyRoutes = [listPolicies];
