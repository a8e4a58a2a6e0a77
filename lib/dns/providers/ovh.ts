import { createHash } from "node:crypto";
import { z } from "zod";
import { HOUR, SECOND } from "../../runtime/clock.js";
import { mapConcurrently } from "../../runtime/semaphore.js";
import { secretRef } from "../../runtime/settings.js";
import { ApiClient, type ApiOptions, unlessMissing } from "../api-client.js";
import { byRecord } from "../by-record.js";
import { apiUrl, ttlFrom } from "../fields.js";
import { lookUpByListing } from "../listing.js";
import { type DnsProvider, defineDnsProvider } from "../provider.js";
import { absoluteName, quote, relativeName, targetName, unquote } from "../record-text.js";
import { valuesByName } from "../values.js";

const AT_ONCE = 4;
const record = z.object({ id: z.number(), fieldType: z.string(), subDomain: z.string().nullish(), target: z.string() });
const complaint = z.object({ message: z.string() }).transform(({ message }) => message);

export const ovh = defineDnsProvider({
  type: "ovh",
  description: "OVHcloud, with application keys",
  settings: z.strictObject({
    application_key: secretRef.describe("The application key"),
    application_secret: secretRef.describe("The application secret"),
    consumer_key: secretRef.describe("A consumer key that allows GET, POST and DELETE on /domain/zone/NAME/*"),
    api_url: apiUrl(
      "https://eu.api.ovh.com/1.0",
      "Base URL of the API in the account's region, such as https://ca.api.ovh.com/1.0",
    ),
    ttl_seconds: ttlFrom(60),
  }),
  defaults: { propagation_timeout_seconds: 600, polling_interval_seconds: 5 },
  gatherMs: 500,
  create(zone, settings, services) {
    const { clock } = services;
    const options: ApiOptions = {
      label: "OVH",
      baseUrl: settings.api_url,
      credentialFix: `Check the three keys, that api_url is their region's, and that consumer_key allows GET, POST and DELETE on /domain/zone/${zone.name}/*.`,
      complaint,
      statusOf: ({ status, body }) => (/^Invalid signature/.test(complaint.safeParse(body).data ?? "") ? 401 : status),
    };
    const unsigned = new ApiClient(services, options);
    let offset = { ms: 0, until: -Infinity };
    async function serverTime(signal: AbortSignal): Promise<string> {
      if (clock.now() > offset.until) {
        const seconds = await unsigned.call({ path: "/auth/time" }, z.number(), signal);
        offset = { ms: seconds * SECOND - clock.now(), until: clock.now() + HOUR };
      }
      return String(Math.round((clock.now() + offset.ms) / SECOND));
    }
    const api = new ApiClient(services, {
      ...options,
      async authorize({ method, url, body = "" }, secret, signal) {
        const [consumer, time] = [await secret(settings.consumer_key), await serverTime(signal)];
        const signed = [await secret(settings.application_secret), consumer, method, url.href, body, time].join("+");
        return {
          "x-ovh-application": await secret(settings.application_key),
          "x-ovh-consumer": consumer,
          "x-ovh-timestamp": time,
          "x-ovh-signature": `$1$${createHash("sha1").update(signed).digest("hex")}`,
        };
      },
    });
    const path = `/domain/zone/${zone.name}/record`;

    async function idsOf(fieldType: string, name: string | undefined, signal: AbortSignal) {
      const query = { fieldType, subDomain: name && (relativeName(name, zone.name, "") || undefined) };
      const ids = await unlessMissing(api.call({ path, query }, z.array(z.number()), signal));
      if (!ids) throw api.unknownZone(zone.name);
      return ids;
    }
    async function list(type: string, name: string | undefined, signal: AbortSignal) {
      const found = await mapConcurrently(await idsOf(type, name, signal), AT_ONCE, (id) =>
        unlessMissing(api.call({ path: `${path}/${id}` }, record, signal)),
      );
      return found
        .filter((each) => each !== undefined)
        .map(({ id, fieldType, subDomain, target }) => ({
          id,
          type: fieldType,
          name: absoluteName(subDomain ?? "", zone.name),
          value: fieldType === "TXT" ? unquote(target) : targetName(target, zone.name),
        }));
    }
    const records = byRecord(zone, clock, {
      list: (name, signal) => list("TXT", name, signal),
      create({ name, value }, signal) {
        const subDomain = relativeName(name, zone.name, "");
        const json = { fieldType: "TXT", subDomain, target: quote(value), ttl: settings.ttl_seconds };
        return api.call({ method: "POST", path, json }, record, signal);
      },
      delete: (id, signal) => api.call({ method: "DELETE", path: `${path}/${id}` }, z.unknown(), signal),
    });

    const published =
      (write: DnsProvider["add"]): DnsProvider["add"] =>
      async (values, signal) => {
        // Name by name, since a listing costs a request for each record in it.
        await mapConcurrently([...valuesByName(values)], AT_ONCE, ([name, texts]) =>
          write(
            texts.map((value) => ({ name, value })),
            signal,
          ),
        );
        // Even if nothing changed: an earlier process may have died between its write and its refresh.
        await api.call(
          { method: "POST", path: `/domain/zone/${zone.name}/refresh`, repeatable: true },
          z.unknown(),
          signal,
        );
      };

    return {
      add: published(records.add),
      remove: published(records.remove),
      lookUp: lookUpByListing(zone, clock, async (signal) => [
        ...(await list("CNAME", undefined, signal)),
        ...(await list("NS", undefined, signal)),
      ]),
      async inspect(signal) {
        await idsOf("TXT", undefined, signal);
        return `OVH has the zone ${zone.name}, and it can be read.`;
      },
    };
  },
});
