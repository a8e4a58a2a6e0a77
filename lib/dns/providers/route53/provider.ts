import { z } from "zod";
import { secretRef } from "../../../runtime/settings.js";
import { httpUrl, ttlSeconds } from "../../fields.js";
import { defineDnsProvider } from "../../provider.js";

const settings = z.strictObject({
  hosted_zone_id: z
    .string()
    .regex(/^(\/hostedzone\/)?[A-Za-z0-9]{1,32}$/, "must be a hosted zone id, such as Z0123456789ABCDEFGHIJ")
    .optional()
    .describe("Id of the public hosted zone. Default: the account's one public zone of this name"),
  region: z
    .string()
    .regex(/^[a-z0-9]+(-[a-z0-9]+)+$/, "must be an AWS region, such as us-east-1")
    .optional()
    .describe("Any region of the zone's AWS partition. Default: AWS_REGION, else us-east-1"),
  endpoint: httpUrl.optional().describe("URL of the Route 53 API. Default: the SDK's, which heeds AWS_ENDPOINT_URL"),
  access_key_id: secretRef.optional().describe("Id of an access key. Default: the SDK's default credentials"),
  secret_access_key: secretRef.optional().describe("The secret of access_key_id"),
  session_token: secretRef.optional().describe("The session token of access_key_id, if that key is temporary"),
  role_arn: z
    .string()
    .regex(/^arn:aws[a-z-]*:iam::\d{12}:role\/[\w+=,.@/-]{1,576}$/, "must be the ARN of one IAM role, with no wildcard")
    .optional()
    .describe("A role to assume with those credentials, such as one in the account that has the zone"),
  external_id: z
    .string()
    .regex(/^[\w+=,.@:/-]{2,1224}$/, "must be 2 to 1,224 letters, digits and _+=,.@:/-")
    .optional()
    .describe("The external id that the trust policy of role_arn asks for"),
  sts_endpoint: httpUrl.optional().describe("URL of the STS API. Default: the SDK's, which heeds AWS_ENDPOINT_URL"),
  ttl_seconds: ttlSeconds,
});
export type Route53Settings = z.output<typeof settings>;

const NEEDS = [
  ["access_key_id", "secret_access_key"],
  ["secret_access_key", "access_key_id"],
  ["session_token", "access_key_id"],
  ["external_id", "role_arn"],
] as const;

/** A key that is missing although another needs it. Going on without it would sign as someone else. */
export function mismatchIn(given: Route53Settings) {
  const unmet = NEEDS.find(([key, needed]) => given[key] && !given[needed]);
  return unmet && { key: unmet[1], message: `is required with ${unmet[0]}` };
}

export const route53 = defineDnsProvider({
  type: "route53",
  description: "Amazon Route 53, with the AWS SDK's default credentials, keys, or a role in another account",
  settings,
  defaults: { propagation_timeout_seconds: 300, polling_interval_seconds: 5 },
  gatherMs: 500,
  throttled: true,
  async create(zone, settings, services) {
    const [{ Route53Zone }, { credentialsFor }] = await Promise.all([import("./zone.js"), import("./credentials.js")]);
    return new Route53Zone(zone, settings, services, await credentialsFor(zone.name, settings, services.secrets));
  },
});
