import { z } from "zod";
import { configFile, seconds } from "../runtime/settings.js";
import { httpUrl, serverAddress, zoneName } from "./fields.js";
import { pluginZone } from "./plugin-zone.js";
import type { DnsProviderType } from "./provider.js";
import { dnsProviders } from "./providers/registry.js";

/** The keys that a zone has whatever its provider. */
export function zoneKeys(defaults: DnsProviderType["defaults"] = {}) {
  return {
    name: zoneName.describe("The zone's name. certwheel writes TXT values in it, and nothing else"),
    propagation_timeout_seconds: seconds
      .default(defaults.propagation_timeout_seconds ?? 120)
      .describe("How long to wait for a TXT value to be seen"),
    polling_interval_seconds: seconds
      .default(defaults.polling_interval_seconds ?? 2)
      .describe("The longest pause between two checks; the first ones come sooner"),
    propagation_delay_seconds: seconds.optional().describe("A pause between a write and the first check for it"),
    name_servers: z
      .array(serverAddress)
      .min(1)
      .optional()
      .describe("host[:port] of each server that the authoritative check asks, in place of the zone's NS records"),
    name_server_port: z.int().min(1).max(65_535).default(53).describe("The port of name servers that are given none"),
  };
}

function zoneOf({ type, description, settings, defaults }: Omit<DnsProviderType, "create">) {
  const provider = z.literal(type).describe(description);
  return z.strictObject({ provider, ...zoneKeys(defaults), ...settings.shape });
}

const [firstProvider, ...otherProviders] = dnsProviders;
const zoneSettings = z.discriminatedUnion("provider", [
  zoneOf(firstProvider),
  ...[...otherProviders, pluginZone].map(zoneOf),
]);
export type ZoneSettings = z.output<typeof zoneSettings>;

function quorumProblem(quorum: number, check: string, asked: readonly string[] = []): string | undefined {
  if (check === "authoritative") return 'needs check to be "resolvers" or "doh": a CA may ask any name server';
  const key = check === "doh" ? "doh_urls" : "resolvers";
  if (quorum > asked.length) return `is ${quorum}, but dns.${key} lists ${asked.length}`;
  const distinct = new Set(asked.map((address) => address.replace(/:53$/, "")));
  return distinct.size < asked.length ? `would count one of dns.${key} twice` : undefined;
}

/** The config's `dns` object. */
export const dnsSettings = z
  .strictObject({
    resolvers: z
      .array(serverAddress)
      .min(1)
      .optional()
      .describe("host[:port] of recursive resolvers that see DNS as the CA does. Default: the system's"),
    check: z
      .enum(["authoritative", "resolvers", "doh"])
      .default("authoritative")
      .describe("Who must show a TXT value before the CA is asked: every name server, resolver or DoH URL"),
    quorum: z
      .int()
      .min(1)
      .optional()
      .describe("With check: resolvers or doh, how many of them must show a value. Default: all"),
    doh_urls: z
      .array(httpUrl)
      .min(1)
      .optional()
      .describe("DNS-over-HTTPS endpoints (RFC 8484). With check: doh they take every look-up"),
    doh_roots: configFile.optional().describe("PEM file of the roots that doh_urls are trusted by. Default: Node's"),
    zones: z
      .array(zoneSettings)
      .default([])
      .describe("The zones that take TXT values. Suggested CNAME records point into the first"),
  })
  .superRefine(({ check, quorum, resolvers, doh_urls, zones }, context) => {
    const message = quorum && quorumProblem(quorum, check, check === "doh" ? doh_urls : resolvers);
    if (message) context.addIssue({ code: "custom", path: ["quorum"], message });
    if (check === "doh" && !doh_urls) {
      context.addIssue({ code: "custom", path: ["doh_urls"], message: 'is required when check is "doh"' });
    }
    zones.forEach(({ name }, index) => {
      if (zones.findIndex((zone) => zone.name === name) === index) return;
      context.addIssue({ code: "custom", path: ["zones", index, "name"], message: `${name} is listed twice` });
    });
  });
export type DnsSettings = z.output<typeof dnsSettings>;
