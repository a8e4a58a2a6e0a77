import { z } from "zod";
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
  ttl_seconds: ttlSeconds,
});
export type Route53Settings = z.output<typeof settings>;

export const route53 = defineDnsProvider({
  type: "route53",
  description: "Amazon Route 53, with the AWS SDK's default credentials",
  settings,
  defaults: { propagation_timeout_seconds: 300, polling_interval_seconds: 5 },
  gatherMs: 500,
  throttled: true,
  create: async (zone, settings, services) => new (await import("./zone.js")).Route53Zone(zone, settings, services),
});
