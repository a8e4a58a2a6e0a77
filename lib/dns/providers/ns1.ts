import { z } from "zod";
import { SECOND } from "../../runtime/clock.js";
import { secretRef } from "../../runtime/settings.js";
import { ApiClient, unlessMissing } from "../api-client.js";
import { bySet } from "../by-set.js";
import { apiUrl, canonical, ttlSeconds } from "../fields.js";
import { lookUpByListing } from "../listing.js";
import { defineDnsProvider, ValuesRefused } from "../provider.js";
import { remembered } from "../remembered.js";

const complaint = z.object({ message: z.string() }).transform(({ message }) => message);
const answer = z.looseObject({ answer: z.array(z.union([z.string(), z.number()])) });
const record = z.object({
  answers: z.array(answer),
  link: z.string().nullish(),
  filters: z.array(z.object({ disabled: z.boolean().optional() })).nullish(),
});
const details = z.object({
  secondary: z.object({ enabled: z.boolean() }).nullish(),
  records: z
    .array(z.object({ domain: z.string(), type: z.string(), short_answers: z.array(z.string()).default([]) }))
    .default([]),
});

export const ns1 = defineDnsProvider({
  type: "ns1",
  description: "IBM NS1 Connect, with an API key",
  settings: z.strictObject({
    api_key: secretRef.describe("API key that may view and manage the zone"),
    api_url: apiUrl("https://api.nsone.net/v1"),
    ttl_seconds: ttlSeconds,
  }),
  gatherMs: 200,
  create(zone, { api_key, api_url, ttl_seconds }, services) {
    const api = new ApiClient(services, {
      label: "NS1",
      baseUrl: api_url,
      authorize: async (_, secret) => ({ "x-nsone-key": await secret(api_key) }),
      credentialFix: `Set api_key to a key that may view and manage ${zone.name} from this machine's address.`,
      complaint,
      statusOf: ({ status, body }) => (complaint.safeParse(body).data === "record already exists" ? 409 : status),
      // A token bucket: this long earns one request.
      waitMs: (headers) => (Number(headers["x-ratelimit-period"]) / Number(headers["x-ratelimit-limit"])) * SECOND || 0,
    });
    const path = `/zones/${zone.name}`;
    async function findZone(signal: AbortSignal) {
      const found = await unlessMissing(api.call({ path, query: { records: "false" } }, details, signal));
      if (!found) throw api.unknownZone(zone.name);
      if (found.secondary?.enabled) throw api.secondaryZone(zone.name);
    }
    const checkZone = remembered(services.clock, findZone);
    const pathOf = (name: string) => `${path}/${encodeURIComponent(name)}/TXT`;
    return {
      ...bySet<z.output<typeof answer>, { entries: z.output<typeof answer>[]; steered: boolean }>(services.clock, {
        conditional: false,
        textOf: (entry) => entry.answer.join(""),
        entryOf: (value) => ({ answer: [value] }),
        async read(name, signal) {
          await checkZone(signal);
          const found = await unlessMissing(api.call({ path: pathOf(name) }, record, signal));
          const steered = Boolean(found?.link || found?.filters?.some(({ disabled }) => !disabled));
          return found && { entries: found.answers, steered };
        },
        async write(name, answers, before, signal) {
          if (before?.steered && answers.length > before.entries.length) {
            throw new ValuesRefused(`The TXT record at ${name} is linked or filtered, so NS1 may not serve a value.`, {
              fix: `Make ${name} a plain record, or remove it.`,
            });
          }
          const whole = { zone: zone.name, domain: name, type: "TXT", ttl: ttl_seconds, answers };
          const change = before ? { method: "POST", json: { answers } } : { method: "PUT", json: whole };
          const request = answers.length > 0 ? change : { method: "DELETE" };
          await api.call({ ...request, path: pathOf(name), repeatable: false }, z.unknown(), signal);
        },
      }),
      lookUp: lookUpByListing(zone, services.clock, (signal) =>
        api.pages(async (search: string = "") => {
          const query = Object.fromEntries(new URLSearchParams(search));
          const { body, headers } = await api.exchange({ path, query }, details, signal);
          return {
            items: body.records.map(({ domain, type, short_answers: [value = ""] }) => ({
              name: canonical(domain),
              type,
              value,
            })),
            // Only the link's query is followed, so that the key goes to no other host.
            next: /<[^>?]*\?([^>]*)>;\s*rel="?next/.exec(headers.link ?? "")?.[1],
          };
        }),
      ),
      async inspect(signal) {
        await findZone(signal);
        return `NS1 has ${zone.name}, and the key can view it.`;
      },
    };
  },
});
