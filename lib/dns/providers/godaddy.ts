import { z } from "zod";
import { MINUTE, SECOND } from "../../runtime/clock.js";
import { secretRef } from "../../runtime/settings.js";
import { ApiClient, unlessMissing } from "../api-client.js";
import { bySet } from "../by-set.js";
import { apiUrl, ttlFrom } from "../fields.js";
import { lookUpByListing } from "../listing.js";
import { defineDnsProvider, ValuesRefused } from "../provider.js";
import { absoluteName, relativeName } from "../record-text.js";

/** The longest page. Clients disagree on what `offset` counts, and a misread set would be written back short. */
const LIMIT = 500;
const record = z.object({ type: z.string(), name: z.string(), data: z.string(), ttl: z.number() });
type Entry = Pick<z.output<typeof record>, "data" | "ttl">;

export const godaddy = defineDnsProvider({
  type: "godaddy",
  description: "GoDaddy, for accounts that have access to its DNS API",
  settings: z.strictObject({
    api_key: secretRef.describe("A production API key"),
    api_secret: secretRef.describe("The key's secret"),
    api_url: apiUrl("https://api.godaddy.com"),
    ttl_seconds: ttlFrom(600),
  }),
  defaults: { propagation_timeout_seconds: 600, polling_interval_seconds: 10 },
  gatherMs: 500,
  throttled: true,
  create(zone, settings, services) {
    const api = new ApiClient(services, {
      label: "GoDaddy",
      baseUrl: settings.api_url,
      credentialFix:
        "Check api_key and api_secret. GoDaddy keeps its API from some accounts: then delegate the challenge records to a zone elsewhere.",
      authorize: async (_, secret) => ({
        authorization: `sso-key ${await secret(settings.api_key)}:${await secret(settings.api_secret)}`,
      }),
      complaint: z
        .object({ code: z.string(), message: z.string() })
        .transform(({ code, message }) => `${code}: ${message}`),
      // The limit is counted by the minute.
      waitMs: () => MINUTE / 2 + SECOND,
    });
    const records = `/v1/domains/${zone.name}/records`;
    const setAt = (name: string) => `TXT/${relativeName(name, zone.name)}`;

    async function list(which: string, signal: AbortSignal) {
      const request = { path: `${records}/${which}`, query: { limit: LIMIT } };
      const found = await unlessMissing(api.call(request, z.array(record), signal));
      if (!found) throw api.unknownZone(zone.name);
      if (found.length < LIMIT) return found;
      throw new ValuesRefused(
        `GoDaddy has ${LIMIT} or more records ${which} in ${zone.name}, too many to read safely.`,
        {
          fix: "Remove the stale ones.",
        },
      );
    }

    return {
      ...bySet(services.clock, {
        conditional: false,
        textOf: ({ data }: Entry) => data,
        entryOf: (data) => ({ data, ttl: settings.ttl_seconds }),
        read: async (name, signal) => ({
          entries: (await list(setAt(name), signal)).map(({ data, ttl }) => ({ data, ttl })),
        }),
        write(name, entries, before, signal) {
          const send = (method: string, path: string, json?: unknown) =>
            api.call({ method, path, json, repeatable: false }, z.unknown(), signal);
          const added = entries.filter((entry) => !before?.entries.includes(entry));
          const place = { type: "TXT", name: relativeName(name, zone.name) };
          // Appending cannot undo someone else's write, as replacing can.
          if (added.length > 0)
            return send(
              "PATCH",
              records,
              added.map((entry) => ({ ...place, ...entry })),
            );
          const path = `${records}/${setAt(name)}`;
          return entries.length > 0 ? send("PUT", path, entries) : send("DELETE", path);
        },
      }),
      lookUp: lookUpByListing(zone, services.clock, async (signal) =>
        [...(await list("CNAME", signal)), ...(await list("NS", signal))].map(({ name, type, data }) => ({
          name: absoluteName(name, zone.name),
          type,
          value: data,
        })),
      ),
      async inspect(signal) {
        await list("NS", signal);
        return `GoDaddy has the zone ${zone.name}, and it can be read.`;
      },
    };
  },
});
