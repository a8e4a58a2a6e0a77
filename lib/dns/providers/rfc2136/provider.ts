import { z } from "zod";
import { secretRef } from "../../../runtime/settings.js";
import { serverAddress, ttlSeconds } from "../../fields.js";
import { defineDnsProvider } from "../../provider.js";

const settings = z.strictObject({
  server: serverAddress.describe("host[:port] of the primary server, reached over TCP"),
  tsig_name: z
    .string()
    .max(253)
    .regex(/^[\w-]{1,63}(\.[\w-]{1,63})*\.?$/, "must be a DNS name, such as certwheel or key.example.com")
    .describe("Name of the TSIG key, as the server knows it"),
  tsig_algorithm: z
    .enum(["hmac-md5", "hmac-sha1", "hmac-sha224", "hmac-sha256", "hmac-sha384", "hmac-sha512"])
    .default("hmac-sha256")
    .describe("Algorithm of the TSIG key"),
  tsig_secret: secretRef.describe("The TSIG key's secret, in base64"),
  ttl_seconds: ttlSeconds,
});
export type Rfc2136Settings = z.output<typeof settings>;

export const rfc2136 = defineDnsProvider({
  type: "rfc2136",
  description: "Dynamic updates signed with TSIG, as BIND takes them",
  settings,
  create: async (zone, settings, services) => new (await import("./zone.js")).Rfc2136Zone(zone, settings, services),
});
