import { z } from "zod";
import { SECOND } from "../../runtime/clock.js";
import { CertwheelError, DeadlineError } from "../../runtime/errors.js";
import { secretRef } from "../../runtime/settings.js";
import { pollUntil } from "../../runtime/waiting.js";
import { ApiClient, bearer, unlessMissing } from "../api-client.js";
import { bySet } from "../by-set.js";
import { apiUrl, ttlFrom } from "../fields.js";
import { lookUpByListing } from "../listing.js";
import { defineDnsProvider } from "../provider.js";
import { absoluteName, quote, relativeName, targetName, unquote } from "../record-text.js";
import { remembered } from "../remembered.js";

const problem = z.object({ code: z.string(), message: z.string() });
const failure = z.object({ error: problem });
const started = z.object({ action: z.object({ id: z.int(), status: z.string(), error: problem.nullish() }) });
const details = z.object({ zone: z.object({ mode: z.string() }) });
const rrset = z.object({ name: z.string(), type: z.string(), records: z.array(z.object({ value: z.string() })) });
const rrsets = z.object({
  rrsets: z.array(rrset),
  meta: z.object({ pagination: z.object({ next_page: z.int().nullable() }) }),
});

export const hetzner = defineDnsProvider({
  type: "hetzner",
  description: "Hetzner, through the Cloud API",
  settings: z.strictObject({
    api_token: secretRef.describe("Read and write API token of the Hetzner Console project that has the zone"),
    api_url: apiUrl("https://api.hetzner.cloud/v1"),
    ttl_seconds: ttlFrom(60),
  }),
  defaults: { propagation_timeout_seconds: 300, polling_interval_seconds: 5 },
  gatherMs: 200,
  throttled: true,
  create(zone, { api_token, api_url, ttl_seconds }, services) {
    const { clock } = services;
    const api = new ApiClient(services, {
      label: "Hetzner",
      baseUrl: api_url,
      authorize: bearer(api_token),
      credentialFix: "Set api_token to a read and write token from the Hetzner Console, not the old DNS Console.",
      complaint: failure.transform(({ error }) => `${error.code}: ${error.message}`),
      statusOf: ({ status, body }) => (failure.safeParse(body).data?.error.code === "locked" ? 409 : status),
    });
    const path = `/zones/${zone.name}`;
    async function findZone(signal: AbortSignal) {
      const found = await unlessMissing(api.call({ path }, details, signal));
      if (!found) throw api.unknownZone(zone.name);
      if (found.zone.mode !== "primary") throw api.secondaryZone(zone.name);
    }
    const checkZone = remembered(clock, findZone);
    const pathOf = (name: string) =>
      `${path}/rrsets/${name === zone.name ? "@" : encodeURIComponent(relativeName(name, zone.name))}/TXT`;

    async function act(name: string, command: string, json: object, signal: AbortSignal): Promise<void> {
      const request = { method: "POST", path: `${pathOf(name)}/actions/${command}`, json };
      const { action } = await api.call(request, started, signal);
      const fix = `Look at ${zone.name} in the Hetzner Console, then try again.`;
      let asked = 0;
      const ended = await pollUntil(
        async () => {
          const now = asked++ ? (await api.call({ path: `/actions/${action.id}` }, started, signal)).action : action;
          return now.status === "running" ? undefined : now;
        },
        {
          clock,
          signal,
          timeoutMs: zone.propagation_timeout_seconds * SECOND,
          firstIntervalMs: SECOND,
          maxIntervalMs: zone.polling_interval_seconds * SECOND,
          timedOut: () => new DeadlineError(`Hetzner has not finished changing ${name}.`, { fix }),
        },
      );
      if (ended.status === "success") return;
      throw new CertwheelError(`Hetzner failed to change ${name}: ${ended.error?.message ?? ended.status}`, { fix });
    }

    return {
      ...bySet<string, { entries: string[] }>(clock, {
        // Only the difference is sent, so nobody else's value can be lost.
        conditional: true,
        textOf: unquote,
        entryOf: quote,
        async read(name, signal) {
          await checkZone(signal);
          const found = await unlessMissing(api.call({ path: pathOf(name) }, z.object({ rrset }), signal));
          return found && { entries: found.rrset.records.map(({ value }) => value) };
        },
        write(name, entries, before, signal) {
          const without = (all: readonly string[] = [], some: readonly string[] = []) =>
            all.filter((value) => !some.includes(value)).map((value) => ({ value }));
          const added = without(entries, before?.entries);
          // A TTL that differs from an existing set's is refused.
          return added.length > 0
            ? act(name, "add_records", { records: added, ...(!before && { ttl: ttl_seconds }) }, signal)
            : act(name, "remove_records", { records: without(before?.entries, entries) }, signal);
        },
      }),
      lookUp: lookUpByListing(zone, clock, (signal) =>
        api.pages(async (page: number = 1) => {
          const reply = await api.call({ path: `${path}/rrsets`, query: { page, per_page: 50 } }, rrsets, signal);
          const items = reply.rrsets.flatMap(({ name, type, records }) =>
            records.map(({ value }) => ({
              name: absoluteName(name, zone.name),
              type,
              value: type === "CNAME" ? targetName(value, zone.name) : value,
            })),
          );
          return { items, next: reply.meta.pagination.next_page ?? undefined };
        }),
      ),
      async inspect(signal) {
        await findZone(signal);
        return `Hetzner has ${zone.name} as a primary zone.`;
      },
    };
  },
});
