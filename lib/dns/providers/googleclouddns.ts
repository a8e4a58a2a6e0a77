import { z } from "zod";
import { SECOND } from "../../runtime/clock.js";
import { CertwheelError, DeadlineError } from "../../runtime/errors.js";
import { secretRef } from "../../runtime/settings.js";
import { pollUntil } from "../../runtime/waiting.js";
import { ApiClient, unlessMissing } from "../api-client.js";
import { bySet } from "../by-set.js";
import { apiUrl, canonical, httpUrl, ttlSeconds } from "../fields.js";
import { lookUpByListing } from "../listing.js";
import { defineDnsProvider, ValuesRefused } from "../provider.js";
import { quote, unquote } from "../record-text.js";
import { remembered } from "../remembered.js";

export const GOOGLE_TOKEN_URL = "https://oauth2.googleapis.com/token";

const settings = z.strictObject({
  project: z
    .string()
    .regex(/^[a-z0-9][a-z0-9.:-]{0,99}$/, "must be a project id, such as my-project")
    .describe("Id of the project that has the zone"),
  managed_zone: z
    .string()
    .regex(/^[a-z0-9][a-z0-9-]{0,62}$/, "must be the name of a managed zone, such as acme-example-net")
    .optional()
    .describe("The zone's name in Cloud DNS. Default: the project's one public zone of this DNS name"),
  service_account_key: secretRef
    .optional()
    .describe("A service account's JSON key. Default: Application Default Credentials"),
  api_url: apiUrl("https://dns.googleapis.com/dns/v1", "Base URL of the Cloud DNS API"),
  token_url: httpUrl.default(GOOGLE_TOKEN_URL).describe("Where a key is exchanged for a token"),
  ttl_seconds: ttlSeconds,
});
export type GoogleSettings = z.output<typeof settings>;

const nextPageToken = z.string().optional();
const managedZone = z.object({ name: z.string(), dnsName: z.string(), visibility: z.string().default("public") });
const zoneList = z.object({ managedZones: z.array(managedZone).default([]), nextPageToken });
const recordSet = z.object({
  name: z.string(),
  type: z.string(),
  ttl: z.number().default(0),
  rrdatas: z.array(z.string()).default([]),
  routingPolicy: z.unknown().optional(),
});
const setList = z.object({ rrsets: z.array(recordSet).default([]), nextPageToken });
const change = z.object({ id: z.string(), status: z.string() });
const overQuota = z.object({
  error: z.object({ errors: z.array(z.object({ reason: z.string().regex(/rateLimit/i) })).min(1) }),
});

export const googleclouddns = defineDnsProvider({
  type: "googleclouddns",
  description: "Google Cloud DNS, with a service account or default credentials. Needs google-auth-library",
  settings,
  defaults: { propagation_timeout_seconds: 300, polling_interval_seconds: 5 },
  async create(zone, settings, services) {
    const signIn = await (await import("./googleclouddns-sign-in.js")).googleSignIn(zone.name, settings, services);
    const api = new ApiClient(services, {
      label: "Google Cloud DNS",
      baseUrl: settings.api_url,
      credentialFix: `Enable the Cloud DNS API in ${settings.project}, and give the account the DNS Administrator role on the zone.`,
      authorize: (_request, _secret, signal) => signIn(signal),
      complaint: z.object({ error: z.object({ message: z.string() }) }).transform(({ error }) => error.message),
      statusOf: ({ status, body }) => (status === 403 && overQuota.safeParse(body).success ? 429 : status),
    });
    const zones = `/projects/${settings.project}/managedZones`;

    async function candidates(signal: AbortSignal) {
      if (settings.managed_zone)
        return [await api.call({ path: `${zones}/${settings.managed_zone}` }, managedZone, signal)];
      return api.pages(async (pageToken: string | undefined) => {
        const page = await api.call({ path: zones, query: { dnsName: `${zone.name}.`, pageToken } }, zoneList, signal);
        return { items: page.managedZones, next: page.nextPageToken };
      });
    }
    async function findZone(signal: AbortSignal): Promise<string> {
      const names = ((await unlessMissing(candidates(signal))) ?? [])
        .filter(({ dnsName, visibility }) => canonical(dnsName) === zone.name && visibility === "public")
        .map(({ name }) => name);
      if (names.length === 1) return `${zones}/${names[0]}`;
      const found = names.length === 0 ? "no public zone" : `${names.length} public zones`;
      throw new CertwheelError(`Google Cloud DNS shows ${found} ${zone.name} in ${settings.project}.`, {
        fix: "Check project, and set managed_zone to the public zone that the parent zone delegates to.",
      });
    }
    const locate = remembered(services.clock, findZone);
    const pathOf = async (tail: string, signal: AbortSignal) => `${await locate(signal)}/${tail}`;
    const list = (filter: { name?: string; type?: string }, signal: AbortSignal) =>
      api.pages(async (pageToken: string | undefined) => {
        const page = await api.call(
          { path: await pathOf("rrsets", signal), query: { ...filter, pageToken } },
          setList,
          signal,
        );
        return { items: page.rrsets, next: page.nextPageToken };
      });

    let pending: string[] = [];
    const writes = bySet(services.clock, {
      conditional: true,
      textOf: unquote,
      entryOf: quote,
      async read(name, signal) {
        const [set] = await list({ name: `${name}.`, type: "TXT" }, signal);
        if (!set?.routingPolicy) return set && { set, entries: set.rrdatas };
        throw new ValuesRefused(`The TXT record at ${name} has a routing policy.`, {
          fix: `Make ${name} a simple record, or remove it.`,
        });
      },
      // A deletion must match the set exactly, so the change fails if someone else got there first.
      async write(name, rrdatas, before, signal) {
        const set = before?.set ?? { name: `${name}.`, type: "TXT", ttl: settings.ttl_seconds };
        const json = { deletions: before ? [set] : [], additions: rrdatas.length > 0 ? [{ ...set, rrdatas }] : [] };
        const made = await api.call({ method: "POST", path: await pathOf("changes", signal), json }, change, signal);
        if (made.status !== "done") pending.push(made.id);
      },
    });

    return {
      remove: writes.remove,
      add(records, signal) {
        pending = [];
        return writes.add(records, signal);
      },
      async settled(signal) {
        const deadline = services.clock.now() + zone.propagation_timeout_seconds * SECOND;
        for (const id of [...pending]) {
          const path = await pathOf(`changes/${encodeURIComponent(id)}`, signal);
          await pollUntil(async () => (await api.call({ path }, change, signal)).status === "done" || undefined, {
            clock: services.clock,
            signal,
            timeoutMs: deadline - services.clock.now(),
            firstIntervalMs: SECOND,
            maxIntervalMs: zone.polling_interval_seconds * SECOND,
            timedOut: () =>
              new DeadlineError(`Google Cloud DNS still has change ${id} to ${zone.name} pending.`, {
                fix: "Try again, or raise the zone's propagation_timeout_seconds.",
              }),
          });
        }
      },
      lookUp: lookUpByListing(zone, services.clock, async (signal) =>
        (await list({}, signal)).map(({ name, type, rrdatas }) => ({
          name: canonical(name),
          type,
          value: rrdatas[0] ?? "",
        })),
      ),
      async inspect(signal) {
        const path = await findZone(signal);
        await list({ name: `${zone.name}.`, type: "TXT" }, signal);
        return `Google Cloud DNS has the public zone ${zone.name} at ${path.slice(1)}, and it can be read.`;
      },
    };
  },
});
