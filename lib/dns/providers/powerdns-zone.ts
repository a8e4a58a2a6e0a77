import { z } from "zod";
import { CertwheelError } from "../../runtime/errors.js";
import { Semaphore } from "../../runtime/semaphore.js";
import type { Services } from "../../runtime/services.js";
import { ApiClient, hasStatus } from "../api-client.js";
import { bySet } from "../by-set.js";
import { canonical } from "../fields.js";
import { lookUpByListing } from "../listing.js";
import type { DnsProvider, Zone } from "../provider.js";
import { quote, unquote } from "../record-text.js";
import { clientTrusting } from "../trusting-client.js";
import type { PowerDnsSettings } from "./powerdns.js";

const name = z.string().transform(canonical);
const entry = z.object({ content: z.string(), disabled: z.boolean() });
const zoneList = z.array(z.object({ id: z.string(), name, kind: z.string() }));
const zoneContent = z.object({
  rrsets: z.array(z.object({ name, type: z.string(), ttl: z.number(), records: z.array(entry) })),
});

export async function openPowerDnsZone(
  zone: Zone,
  settings: PowerDnsSettings,
  services: Services,
): Promise<DnsProvider> {
  const api = new ApiClient(services, {
    label: "PowerDNS",
    baseUrl: settings.api_url.replace(/\/api\/v1\/?$/, ""),
    credentialFix: "Check that api_key holds the server's api-key.",
    authorize: async (_, secret) => ({ "x-api-key": await secret(settings.api_key) }),
    complaint: z.object({ error: z.string() }).transform(({ error }) => error),
    http: await clientTrusting(settings.roots, services),
  });
  const zones = `/api/v1/servers/${settings.server_id}/zones`;

  async function find(signal: AbortSignal) {
    const listed = await api.call({ path: zones, query: { zone: `${zone.name}.` } }, zoneList, signal);
    const found = listed.find((each) => each.name === zone.name);
    if (!found) throw api.unknownZone(zone.name);
    if (/^(slave|secondary|consumer)$/i.test(found.kind)) {
      throw new CertwheelError(`PowerDNS is only a secondary for ${zone.name}.`, {
        fix: "Point api_url at the zone's primary.",
      });
    }
    return { path: `${zones}/${found.id}`, notifies: /^(master|primary)$/i.test(found.kind) };
  }

  const setsIn = async (path: string, signal: AbortSignal, query = {}) =>
    (await api.call({ path, query }, zoneContent, signal)).rrsets;

  const change =
    (action: "add" | "remove"): DnsProvider["add"] =>
    async (values, signal) => {
      const { path, notifies } = await find(signal);
      // Asked for one name, older servers leave out its disabled records, which a write would then drop.
      const partlyDisabled = (await setsIn(path, signal)).filter(({ records }) =>
        records.some((each) => each.disabled),
      );
      // Each write also raises the zone's serial, and some backends take one transaction at a time.
      const turns = new Semaphore(1);
      await bySet<z.infer<typeof entry>, { entries: z.infer<typeof entry>[]; ttl: number }>(services.clock, {
        conditional: false,
        textOf: ({ content }) => unquote(content),
        entryOf: (value) => ({ content: quote(value), disabled: false }),
        async read(name) {
          const whole = partlyDisabled.some((set) => set.name === name);
          const sets = await setsIn(path, signal, whole ? {} : { rrset_name: `${name}.`, rrset_type: "TXT" });
          const set = sets.find((each) => each.name === name && each.type === "TXT" && each.records.length > 0);
          return set && { entries: set.records, ttl: set.ttl };
        },
        write(name, records, before) {
          // Unlike DELETE, a REPLACE with no records keeps the set's comments.
          const ttl = before?.ttl ?? settings.ttl_seconds;
          const json = { rrsets: [{ name: `${name}.`, type: "TXT", changetype: "REPLACE", ttl, records }] };
          return turns.run(
            () => api.call({ method: "PATCH", path, json, repeatable: false }, z.unknown(), signal),
            signal,
          );
        },
      })[action](values, signal);
      if (!notifies) return;
      // A server that may not notify leaves its secondaries to their refresh, and the propagation check waits for that.
      await api.call({ method: "PUT", path: `${path}/notify` }, z.unknown(), signal).catch((error) => {
        if (!hasStatus(error, 403, 422)) throw error;
      });
    };

  return {
    add: change("add"),
    remove: change("remove"),
    lookUp: lookUpByListing(zone, services.clock, async (signal) =>
      (await setsIn((await find(signal)).path, signal)).flatMap(({ name, type, records }) =>
        records.filter(({ disabled }) => !disabled).map(({ content }) => ({ name, type, value: content })),
      ),
    ),
    async inspect(signal) {
      await find(signal);
      return `PowerDNS at ${new URL(settings.api_url).origin} accepts the key and has ${zone.name}.`;
    },
  };
}
