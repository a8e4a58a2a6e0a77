import { z } from "zod";
import { configFile, secretRef } from "../../runtime/settings.js";
import { httpUrl, ttlSeconds } from "../fields.js";
import { defineDnsProvider } from "../provider.js";

const settings = z.strictObject({
  api_url: httpUrl.describe("Base URL of the PowerDNS API, such as http://127.0.0.1:8081"),
  api_key: secretRef.describe("Value of the X-API-Key header"),
  server_id: z
    .string()
    .regex(/^\w[\w.-]*$/, "must be a server id, such as localhost")
    .default("localhost")
    .describe("The server's id in the API"),
  roots: configFile.optional().describe("CA certificates to trust for api_url. Default: Node's roots"),
  ttl_seconds: ttlSeconds,
});
export type PowerDnsSettings = z.output<typeof settings>;

export const powerdns = defineDnsProvider({
  type: "powerdns",
  description: "PowerDNS Authoritative Server, through its HTTP API",
  settings,
  create: async (zone, settings, services) =>
    (await import("./powerdns-zone.js")).openPowerDnsZone(zone, settings, services),
});
