import { domainToASCII } from "node:url";
import { z } from "zod";
import { secretRef } from "../../runtime/settings.js";
import { ApiClient, bearer } from "../api-client.js";
import { byRecord } from "../by-record.js";
import { apiUrl, ttlFrom } from "../fields.js";
import { defineDnsProvider } from "../provider.js";
import { quote, unquote } from "../record-text.js";
import { remembered } from "../remembered.js";

const MALFORMED_CREDENTIAL = 6003;

const failure = z.object({ errors: z.array(z.object({ code: z.number(), message: z.string() })) });
const success = z.object({ success: z.literal(true) });
const zones = z.object({ result: z.array(z.object({ id: z.string(), name: z.string(), status: z.string() })) });
const records = z.object({
  result: z.array(z.object({ id: z.string(), name: z.string(), type: z.string(), content: z.string().default("") })),
  result_info: z.object({ total_pages: z.int() }),
});

export const cloudflare = defineDnsProvider({
  type: "cloudflare",
  description: "Cloudflare, with an API token",
  settings: z.strictObject({
    api_token: secretRef.describe("API token with the Zone Read and DNS Edit permissions for the zone"),
    api_url: apiUrl("https://api.cloudflare.com/client/v4"),
    ttl_seconds: ttlFrom(60),
  }),
  gatherMs: 200,
  throttled: true,
  create(zone, { api_token, api_url, ttl_seconds }, services) {
    const api = new ApiClient(services, {
      label: "Cloudflare",
      baseUrl: api_url,
      authorize: bearer(api_token),
      credentialFix: `Set api_token to a token, not a global key, with Zone Read and DNS Edit for ${zone.name}.`,
      complaint: failure.transform(({ errors }) => errors.map(({ code, message }) => `${code} ${message}`).join("; ")),
      statusOf: ({ status, body }) =>
        failure.safeParse(body).data?.errors.some(({ code }) => code === MALFORMED_CREDENTIAL) ? 401 : status,
    });
    async function findZone(signal: AbortSignal) {
      const { result } = await api.call({ path: "/zones", query: { name: zone.name, per_page: 50 } }, zones, signal);
      // International names are listed in Unicode, and another account may hold a pending zone of the same name.
      const named = result.filter(({ name }) => domainToASCII(name) === zone.name);
      const found = named.find(({ status }) => status === "active") ?? named[0];
      if (!found) throw api.unknownZone(zone.name);
      return { path: `/zones/${encodeURIComponent(found.id)}/dns_records`, status: found.status };
    }
    const locate = remembered(services.clock, findZone);
    return {
      ...byRecord<string>(zone, services.clock, {
        list: (name, signal) =>
          api.pages(async (page: number = 1) => {
            const { path } = await locate(signal);
            const reply = await api.call({ path, query: { name, page, per_page: 1000 } }, records, signal);
            return {
              items: reply.result.map((each) => ({
                ...each,
                name: domainToASCII(each.name),
                value: unquote(each.content),
              })),
              next: page < reply.result_info.total_pages ? page + 1 : undefined,
            };
          }),
        async create({ name, value }, signal) {
          const json = { type: "TXT", name, content: quote(value), ttl: ttl_seconds };
          await api.call({ method: "POST", path: (await locate(signal)).path, json }, success, signal);
        },
        async delete(id, signal) {
          const path = `${(await locate(signal)).path}/${encodeURIComponent(id)}`;
          await api.call({ method: "DELETE", path }, z.unknown(), signal);
        },
      }),
      async inspect(signal) {
        const { path, status } = await findZone(signal);
        await api.call({ path, query: { name: zone.name } }, records, signal);
        return `Cloudflare has ${zone.name} (${status}), and the token can read its records.`;
      },
    };
  },
});
