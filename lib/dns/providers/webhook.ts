import { z } from "zod";
import { configFile, secretRef } from "../../runtime/settings.js";
import { httpUrl } from "../fields.js";
import { defineDnsProvider } from "../provider.js";

const settings = z.strictObject({
  url: httpUrl
    .refine((url) => !/^[^/]*\/\/[^/]*@/.test(url), "must not hold a login: use username and password")
    .describe("Base URL. Values are posted to its /present and /cleanup"),
  username: z
    .string()
    .regex(/^[^:]+$/, "must not be empty or hold a colon")
    .optional()
    .describe("User name for basic authentication"),
  password: secretRef.optional().describe("Password for basic authentication"),
  signing_secret: secretRef
    .optional()
    .describe("Signs requests as Standard Webhooks: whsec_ and the base64 of at least 24 random bytes"),
  roots: configFile.optional().describe("CA certificates to trust for the URL. Default: Node's roots"),
});
export type WebhookSettings = z.output<typeof settings>;

export const webhook = defineDnsProvider({
  type: "webhook",
  description: "Your own HTTP endpoint, called as lego's httpreq calls it",
  settings,
  defaults: { propagation_timeout_seconds: 300, polling_interval_seconds: 5 },
  create: async (zone, settings, services) =>
    (await import("./webhook-zone.js")).openWebhookZone(zone, settings, services),
});
