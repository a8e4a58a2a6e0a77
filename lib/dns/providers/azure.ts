import { z } from "zod";
import { CertwheelError } from "../../runtime/errors.js";
import { configFile, secretRef } from "../../runtime/settings.js";
import { ApiClient, unlessMissing } from "../api-client.js";
import { bySet } from "../by-set.js";
import { apiUrl, ttlSeconds } from "../fields.js";
import { lookUpByListing } from "../listing.js";
import { defineDnsProvider } from "../provider.js";
import { absoluteName, relativeName } from "../record-text.js";
import { remembered } from "../remembered.js";

const settings = z.strictObject({
  subscription_id: z.guid().describe("Id of the subscription that has the zone"),
  resource_group: z
    .string()
    .regex(/^[^/?#%\\\s]{0,89}[^/?#%\\\s.]$/, "must be the name of a resource group")
    .describe("The zone's resource group"),
  tenant_id: z
    .string()
    .regex(/^[A-Za-z0-9][A-Za-z0-9.-]*$/, "must be a tenant's id or domain name")
    .optional()
    .describe("The application's tenant. Goes with client_secret"),
  client_id: z.guid().optional().describe("Id of the application, or of a user-assigned managed identity"),
  client_secret: secretRef.optional().describe("The application's secret. Default: this machine's managed identity"),
  api_url: apiUrl("https://management.azure.com", "Base URL of Azure Resource Manager"),
  authority_url: z
    .url({ protocol: /^https$/, error: "must be an https URL" })
    .default("https://login.microsoftonline.com")
    .describe("Where client_secret is exchanged for a token"),
  authority_roots: configFile
    .optional()
    .describe("PEM file of the roots that authority_url is trusted by. Default: Node's"),
  ttl_seconds: ttlSeconds,
});
export type AzureSettings = z.output<typeof settings>;

const query = { "api-version": "2018-05-01" };
const txtRecord = z.object({ value: z.array(z.string()) });
const txtSet = z.object({
  etag: z.string(),
  properties: z.object({
    TTL: z.number(),
    metadata: z.unknown().optional(),
    TXTRecords: z.array(txtRecord).default([]),
  }),
});
const anySet = z.object({
  name: z.string(),
  type: z.string(),
  properties: z.object({ CNAMERecord: z.object({ cname: z.string() }).optional() }),
});
const setList = z.object({ value: z.array(anySet), nextLink: z.url().nullish() });

export const azure = defineDnsProvider({
  type: "azure",
  description: "Azure DNS, with a client secret or a managed identity. Needs @azure/identity",
  settings,
  defaults: { propagation_timeout_seconds: 300, polling_interval_seconds: 5 },
  async create(zone, settings, services) {
    const signIn = await (await import("./azure-sign-in.js")).azureSignIn(zone.name, settings, services);
    const api = new ApiClient(services, {
      label: "Azure DNS",
      baseUrl: settings.api_url,
      credentialFix: `Give the application or identity the DNS Zone Contributor role on ${zone.name}.`,
      authorize: (_request, _secret, signal) => signIn(signal),
      complaint: z.object({ error: z.object({ message: z.string() }) }).transform(({ error }) => error.message),
    });
    const group = `/subscriptions/${settings.subscription_id}/resourceGroups/${encodeURIComponent(settings.resource_group)}`;
    const path = `${group}/providers/Microsoft.Network/dnsZones/${zone.name}`;
    const pathOf = (name: string) => `${path}/TXT/${relativeName(name, zone.name)}`;

    async function findZone(signal: AbortSignal): Promise<void> {
      if (await unlessMissing(api.call({ path, query }, z.object({ name: z.string() }), signal))) return;
      throw new CertwheelError(`Azure DNS has no public zone ${zone.name} in ${settings.resource_group}.`, {
        fix: "Check the zone's name, subscription_id and resource_group.",
      });
    }
    const checkZone = remembered(services.clock, findZone);

    return {
      ...bySet(services.clock, {
        conditional: true,
        textOf: ({ value }: z.output<typeof txtRecord>) => value.join(""),
        entryOf: (value) => ({ value: [value] }),
        async read(name, signal) {
          // A missing zone and a missing set both give 404.
          await checkZone(signal);
          const set = await unlessMissing(api.call({ path: pathOf(name), query }, txtSet, signal));
          return set && { ...set, entries: set.properties.TXTRecords };
        },
        write(name, TXTRecords, before, signal) {
          const headers = { [before ? "if-match" : "if-none-match"]: before?.etag ?? "*" };
          const properties = { TTL: settings.ttl_seconds, ...before?.properties, TXTRecords };
          const action = TXTRecords.length > 0 ? { method: "PUT", json: { properties } } : { method: "DELETE" };
          return api.call({ ...action, path: pathOf(name), query, headers, repeatable: false }, z.unknown(), signal);
        },
      }),
      lookUp: lookUpByListing(zone, services.clock, (signal) =>
        api.pages(async (link: string | undefined) => {
          // Only the link's query is followed, so the token goes to no other host.
          const from = link ? Object.fromEntries(new URL(link).searchParams) : query;
          const { value, nextLink } = await api.call({ path: `${path}/recordsets`, query: from }, setList, signal);
          const items = value.map(({ name, type, properties }) => ({
            name: absoluteName(name, zone.name),
            type: type.slice(type.lastIndexOf("/") + 1),
            value: properties.CNAMERecord?.cname ?? "",
          }));
          return { items, next: nextLink ?? undefined };
        }),
      ),
      async inspect(signal) {
        await findZone(signal);
        return `Azure DNS has the zone ${zone.name} in ${settings.resource_group}, and it can be read.`;
      },
    };
  },
});
