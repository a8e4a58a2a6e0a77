import { z } from "zod";
import { secretRef } from "../../runtime/settings.js";
import { apiUrl, ttlFrom } from "../fields.js";
import { defineDnsProvider } from "../provider.js";

const settings = z.strictObject({
  api_user: z.string().min(1).describe("The account's user name"),
  api_key: secretRef.describe("The account's API key"),
  client_ip: z.ipv4().describe("This machine's public IPv4 address, which the account must have on its allow-list"),
  api_url: apiUrl("https://api.namecheap.com/xml.response", "URL of the API"),
  ttl_seconds: ttlFrom(60, { highest: 60_000 }),
});
export type NamecheapSettings = z.output<typeof settings>;

export const namecheap = defineDnsProvider({
  type: "namecheap",
  description: "Namecheap, whose API rewrites the whole zone. Delegating to a zone elsewhere is safer",
  settings,
  defaults: { propagation_timeout_seconds: 3600, polling_interval_seconds: 15 },
  gatherMs: 1000,
  throttled: true,
  exclusive: true,
  create: async (zone, settings, services) =>
    (await import("./namecheap-zone.js")).namecheapZone(zone, settings, services),
});
