import { z } from "zod";
import { secretRef } from "../../runtime/settings.js";
import { ApiClient, bearer, unlessMissing } from "../api-client.js";
import { byRecord } from "../by-record.js";
import { apiUrl, ttlFrom } from "../fields.js";
import { defineDnsProvider } from "../provider.js";
import { absoluteName, quote, relativeName, unquote } from "../record-text.js";

const record = z.object({ id: z.string(), name: z.string(), type: z.string(), data: z.string() });
const records = z.object({ records: z.array(record), meta: z.object({ links: z.object({ next: z.string() }) }) });

export const vultr = defineDnsProvider({
  type: "vultr",
  description: "Vultr, with an API key",
  settings: z.strictObject({
    api_key: secretRef.describe("API key of a user who may manage DNS"),
    api_url: apiUrl("https://api.vultr.com/v2"),
    ttl_seconds: ttlFrom(60),
  }),
  defaults: { propagation_timeout_seconds: 300, polling_interval_seconds: 5 },
  gatherMs: 200,
  create(zone, { api_key, api_url, ttl_seconds }, services) {
    const api = new ApiClient(services, {
      label: "Vultr",
      baseUrl: api_url,
      authorize: bearer(api_key),
      credentialFix: "Check api_key, and that the key's access control list has this machine's public address.",
      complaint: z.object({ error: z.string() }).transform(({ error }) => error),
    });
    const path = `/domains/${zone.name}/records`;
    const list = (_: string | undefined, signal: AbortSignal) =>
      api.pages(async (cursor: string | undefined) => {
        const reply = await unlessMissing(api.call({ path, query: { cursor, per_page: 500 } }, records, signal));
        if (!reply) throw api.unknownZone(zone.name);
        return {
          items: reply.records.map((each) => ({
            ...each,
            name: absoluteName(each.name, zone.name),
            value: unquote(each.data),
          })),
          next: reply.meta.links.next || undefined,
        };
      });
    return {
      ...byRecord(zone, services.clock, {
        list,
        create({ name, value }, signal) {
          const json = { type: "TXT", name: relativeName(name, zone.name, ""), data: quote(value), ttl: ttl_seconds };
          return api.call({ method: "POST", path, json }, z.object({ record }), signal);
        },
        delete: (id, signal) =>
          api.call({ method: "DELETE", path: `${path}/${encodeURIComponent(id)}` }, z.unknown(), signal),
        unfit: /["\\]/,
      }),
      async inspect(signal) {
        await list(undefined, signal);
        return `Vultr has ${zone.name}, and the key can read its records.`;
      },
    };
  },
});
