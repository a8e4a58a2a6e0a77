import { z } from "zod";
import { secretRef } from "../../runtime/settings.js";
import { ApiClient, bearer, unlessMissing, untilTimeIn } from "../api-client.js";
import { byRecord } from "../by-record.js";
import { apiUrl, ttlFrom } from "../fields.js";
import { defineDnsProvider } from "../provider.js";
import { absoluteName, relativeName } from "../record-text.js";

const record = z.object({ id: z.int(), name: z.string(), type: z.string(), data: z.string() });
const records = z.object({
  domain_records: z.array(record),
  links: z.object({ pages: z.object({ next: z.string().optional() }).optional() }).optional(),
});

export const digitalocean = defineDnsProvider({
  type: "digitalocean",
  description: "DigitalOcean, with a personal access token",
  settings: z.strictObject({
    api_token: secretRef.describe("Personal access token that may read, create and delete domain records"),
    api_url: apiUrl("https://api.digitalocean.com/v2"),
    ttl_seconds: ttlFrom(30),
  }),
  defaults: { propagation_timeout_seconds: 300, polling_interval_seconds: 5 },
  gatherMs: 200,
  throttled: true,
  create(zone, { api_token, api_url, ttl_seconds }, services) {
    const api = new ApiClient(services, {
      label: "DigitalOcean",
      baseUrl: api_url,
      authorize: bearer(api_token),
      credentialFix: "Set api_token to a token that has not expired and has the domain scopes.",
      complaint: z.object({ message: z.string() }).transform(({ message }) => message),
      waitMs: untilTimeIn("ratelimit-reset"),
    });
    const path = `/domains/${zone.name}/records`;
    const list = (name: string | undefined, signal: AbortSignal) =>
      api.pages(async (page: number = 1) => {
        // The filter takes a full name, though records are listed with relative ones.
        const reply = await unlessMissing(api.call({ path, query: { name, page, per_page: 200 } }, records, signal));
        if (!reply) throw api.unknownZone(zone.name);
        return {
          items: reply.domain_records.map((each) => ({
            ...each,
            name: absoluteName(each.name, zone.name),
            value: each.data,
          })),
          next: reply.links?.pages?.next ? page + 1 : undefined,
        };
      });
    return {
      ...byRecord(zone, services.clock, {
        list,
        create({ name, value }, signal) {
          const json = { type: "TXT", name: relativeName(name, zone.name), data: value, ttl: ttl_seconds };
          return api.call({ method: "POST", path, json }, z.object({ domain_record: record }), signal);
        },
        delete: (id, signal) => api.call({ method: "DELETE", path: `${path}/${id}` }, z.unknown(), signal),
        unfit: /\\/,
      }),
      async inspect(signal) {
        await list(zone.name, signal);
        return `DigitalOcean has ${zone.name}, and the token can read its records.`;
      },
    };
  },
});
