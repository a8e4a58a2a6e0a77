import { z } from "zod";
import { secretRef } from "../../runtime/settings.js";
import { ApiClient, bearer } from "../api-client.js";
import { byRecord } from "../by-record.js";
import { apiUrl, canonical, ttlFrom } from "../fields.js";
import { defineDnsProvider } from "../provider.js";
import { absoluteName, relativeName } from "../record-text.js";
import { remembered } from "../remembered.js";

const domains = z.object({
  data: z.array(z.object({ id: z.int(), domain: z.string(), type: z.string(), status: z.string() })),
});
const record = z.object({ id: z.int(), name: z.string(), type: z.string(), target: z.string() });
const records = z.object({ data: z.array(record), pages: z.int() });

export const linode = defineDnsProvider({
  type: "linode",
  description: "Linode (Akamai Cloud), with a personal access token",
  settings: z.strictObject({
    api_token: secretRef.describe("Personal access token with read and write access to Domains"),
    api_url: apiUrl("https://api.linode.com/v4"),
    ttl_seconds: ttlFrom(300),
  }),
  // Linode may take a quarter of an hour to publish a change.
  defaults: { propagation_timeout_seconds: 1200, polling_interval_seconds: 15 },
  gatherMs: 200,
  create(zone, { api_token, api_url, ttl_seconds }, services) {
    const api = new ApiClient(services, {
      label: "Linode",
      baseUrl: api_url,
      authorize: bearer(api_token),
      credentialFix: "Set api_token to a token that has not expired and has the domains:read_write scope.",
      complaint: z
        .object({ errors: z.array(z.object({ reason: z.string() })) })
        .transform(({ errors }) => errors.map(({ reason }) => reason).join("; ")),
    });
    async function findZone(signal: AbortSignal) {
      const headers = { "x-filter": JSON.stringify({ domain: zone.name }) };
      const { data } = await api.call({ path: "/domains", headers }, domains, signal);
      const found = data.find(({ domain }) => canonical(domain) === zone.name);
      if (!found) throw api.unknownZone(zone.name);
      if (found.type === "slave") throw api.secondaryZone(zone.name);
      return { path: `/domains/${found.id}/records`, status: found.status };
    }
    const locate = remembered(services.clock, findZone);
    return {
      ...byRecord<number>(zone, services.clock, {
        list: (_, signal) =>
          api.pages(async (page: number = 1) => {
            const { path } = await locate(signal);
            const { data, pages } = await api.call({ path, query: { page, page_size: 500 } }, records, signal);
            return {
              items: data.map((each) => ({ ...each, name: absoluteName(each.name, zone.name), value: each.target })),
              next: page < pages ? page + 1 : undefined,
            };
          }),
        async create({ name, value }, signal) {
          const json = { type: "TXT", name: relativeName(name, zone.name, ""), target: value, ttl_sec: ttl_seconds };
          await api.call({ method: "POST", path: (await locate(signal)).path, json }, record, signal);
        },
        async delete(id, signal) {
          await api.call({ method: "DELETE", path: `${(await locate(signal)).path}/${id}` }, z.unknown(), signal);
        },
      }),
      inspect: async (signal) => `Linode has ${zone.name} (${(await findZone(signal)).status}).`,
    };
  },
});
