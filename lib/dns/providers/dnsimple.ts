import { z } from "zod";
import { CertwheelError } from "../../runtime/errors.js";
import { secretRef } from "../../runtime/settings.js";
import { ApiClient, bearer, unlessMissing, untilTimeIn } from "../api-client.js";
import { byRecord } from "../by-record.js";
import { apiUrl, ttlFrom } from "../fields.js";
import { defineDnsProvider } from "../provider.js";
import { absoluteName, quote, relativeName, unquote } from "../record-text.js";
import { remembered } from "../remembered.js";

const identity = z.object({ data: z.object({ account: z.object({ id: z.int() }).nullable() }) });
const details = z.object({ data: z.object({ secondary: z.boolean().optional() }) });
const record = z.object({ id: z.int(), name: z.string(), type: z.string(), content: z.string() });
const records = z.object({ data: z.array(record), pagination: z.object({ total_pages: z.int() }) });

export const dnsimple = defineDnsProvider({
  type: "dnsimple",
  description: "DNSimple, with an account or user token",
  settings: z.strictObject({
    api_token: secretRef.describe("Access token with full access to the zone"),
    account_id: z.int().positive().optional().describe("The zone's account. Needed only with a user token"),
    api_url: apiUrl("https://api.dnsimple.com/v2"),
    ttl_seconds: ttlFrom(60),
  }),
  defaults: { propagation_timeout_seconds: 300, polling_interval_seconds: 5 },
  gatherMs: 200,
  throttled: true,
  create(zone, { api_token, account_id, api_url, ttl_seconds }, services) {
    const api = new ApiClient(services, {
      label: "DNSimple",
      baseUrl: api_url,
      authorize: bearer(api_token),
      credentialFix: `Set api_token to a token with full access to ${zone.name}, and check account_id if it is set.`,
      complaint: z
        .object({ message: z.string(), errors: z.record(z.string(), z.array(z.string())).default({}) })
        .transform(({ message, errors }) => [message, ...Object.entries(errors).flat(2)].join(" ")),
      waitMs: untilTimeIn("x-ratelimit-reset"),
    });
    async function findZone(signal: AbortSignal) {
      const account = account_id ?? (await api.call({ path: "/whoami" }, identity, signal)).data.account?.id;
      if (account === undefined) {
        throw new CertwheelError("The DNSimple token belongs to a user, who may have several accounts.", {
          fix: `Set account_id for ${zone.name}, or use an account token.`,
        });
      }
      const path = `/${account}/zones/${zone.name}`;
      const found = await unlessMissing(api.call({ path }, details, signal));
      if (!found) throw api.unknownZone(zone.name);
      if (found.data.secondary) throw api.secondaryZone(zone.name);
      return { path: `${path}/records`, account };
    }
    const locate = remembered(services.clock, findZone);
    return {
      ...byRecord<number>(zone, services.clock, {
        list: (name, signal) =>
          api.pages(async (page: number = 1) => {
            const query = { name: name && relativeName(name, zone.name, ""), page, per_page: 100 };
            const { data, pagination } = await api.call({ path: (await locate(signal)).path, query }, records, signal);
            return {
              items: data.map((each) => ({
                ...each,
                name: absoluteName(each.name, zone.name),
                value: unquote(each.content),
              })),
              next: page < pagination.total_pages ? page + 1 : undefined,
            };
          }),
        async create({ name, value }, signal) {
          const { path } = await locate(signal);
          const json = {
            type: "TXT",
            name: relativeName(name, zone.name, ""),
            content: quote(value),
            ttl: ttl_seconds,
          };
          await api.call({ method: "POST", path, json }, z.object({ data: record }), signal);
        },
        async delete(id, signal) {
          await api.call({ method: "DELETE", path: `${(await locate(signal)).path}/${id}` }, z.unknown(), signal);
        },
      }),
      inspect: async (signal) => `DNSimple has ${zone.name} in account ${(await findZone(signal)).account}.`,
    };
  },
});
