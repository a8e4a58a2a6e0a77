import { createHmac } from "node:crypto";
import { z } from "zod";
import { MINUTE } from "../../runtime/clock.js";
import { secretRef } from "../../runtime/settings.js";
import { ApiClient, unlessMissing } from "../api-client.js";
import { byRecord } from "../by-record.js";
import { apiUrl, ttlFrom } from "../fields.js";
import { defineDnsProvider } from "../provider.js";
import { absoluteName, quote, relativeName, targetName, unquote } from "../record-text.js";
import { remembered } from "../remembered.js";

const identified = z.object({ id: z.number() });
const record = identified.extend({ name: z.string(), type: z.string(), value: z.string().default("") });
const recordPage = z.object({ data: z.array(record), page: z.number().default(0), totalPages: z.number().default(1) });
const complaint = z.object({ error: z.array(z.string()) }).transform(({ error }) => error.join(" "));

export const dnsmadeeasy = defineDnsProvider({
  type: "dnsmadeeasy",
  description: "DNS Made Easy",
  settings: z.strictObject({
    api_key: secretRef.describe("The account's API key"),
    api_secret: secretRef.describe("The account's secret key"),
    api_url: apiUrl("https://api.dnsmadeeasy.com/V2.0"),
    ttl_seconds: ttlFrom(30, { usual: 60 }),
  }),
  defaults: { propagation_timeout_seconds: 300, polling_interval_seconds: 10 },
  gatherMs: 500,
  throttled: true,
  create(zone, settings, services) {
    const api = new ApiClient(services, {
      label: "DNS Made Easy",
      baseUrl: settings.api_url,
      credentialFix: "Check api_key, api_secret and this machine's clock, since each request is signed with the time.",
      async authorize(_, secret) {
        const date = new Date(services.clock.now()).toUTCString();
        return {
          "x-dnsme-apikey": await secret(settings.api_key),
          "x-dnsme-requestdate": date,
          "x-dnsme-hmac": createHmac("sha1", await secret(settings.api_secret))
            .update(date)
            .digest("hex"),
        };
      },
      complaint,
      statusOf: ({ status, body }) => (complaint.safeParse(body).data === "Rate limit exceeded" ? 429 : status),
      // The limit is counted over five minutes, which the tries together outlast.
      waitMs: () => MINUTE,
    });

    async function findRecords(signal: AbortSignal): Promise<string> {
      const request = { path: "/dns/managed/name", query: { domainname: zone.name } };
      const domain = await unlessMissing(api.call(request, identified, signal));
      if (!domain) throw api.unknownZone(zone.name);
      return `/dns/managed/${domain.id}/records`;
    }
    const recordsPath = remembered(services.clock, findRecords);

    return {
      ...byRecord(zone, services.clock, {
        list: (name, signal) =>
          api.pages(async (page: number | undefined) => {
            const filter = name && { type: "TXT", recordName: relativeName(name, zone.name, "") || undefined };
            const got = await api.call(
              { path: await recordsPath(signal), query: { ...filter, page } },
              recordPage,
              signal,
            );
            const items = got.data.map(({ id, name, type, value }) => ({
              id,
              type,
              name: absoluteName(name, zone.name),
              value: type === "TXT" ? unquote(value) : targetName(value, zone.name),
            }));
            return { items, next: got.page + 1 < got.totalPages ? got.page + 1 : undefined };
          }),
        async create({ name, value }, signal) {
          const own = { name: relativeName(name, zone.name, ""), value: quote(value), ttl: settings.ttl_seconds };
          const json = { type: "TXT", gtdLocation: "DEFAULT", ...own };
          return api.call({ method: "POST", path: await recordsPath(signal), json }, identified, signal);
        },
        delete: async (id, signal) =>
          api.call({ method: "DELETE", path: `${await recordsPath(signal)}/${id}` }, z.unknown(), signal),
      }),
      async inspect(signal) {
        await findRecords(signal);
        return `DNS Made Easy has the zone ${zone.name}, and it can be read.`;
      },
    };
  },
});
