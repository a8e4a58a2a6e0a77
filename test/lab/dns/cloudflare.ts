import { domainToASCII, domainToUnicode } from "node:url";
import { z } from "zod";
import { bearerOf, numberIn, only, pageNumber, pageOf, route, TOKEN } from "./rest.js";
import { fromZoneFile, type SimulatorOptions, startSimulator, toZoneFile } from "./simulator.js";

const ZONE_ID = "5a".repeat(16);
const refusal = (status, code, message) => ({
  status,
  json: { success: false, errors: [{ code, message }], messages: [], result: null },
});
const invalid = (message) => refusal(400, 9207, message);
const ok = (result, more = {}) => ({ json: { success: true, errors: [], messages: [], result, ...more } });
const idOf = ({ id }) => id.toString(16).padStart(32, "0");
const shown = (record) => ({
  id: idOf(record),
  name: domainToUnicode(record.name),
  type: record.type,
  content: record.extra ?? (record.type === "TXT" ? toZoneFile(record.value) : record.value.replace(/\.$/, "")),
  ttl: record.ttl,
  proxied: false,
});

/** Cloudflare's v4 API: zones and DNS records. */
export async function startCloudflare(options: SimulatorOptions = {}) {
  const simulator = await startSimulator(options, ({ zone, pageSize }) => ({
    throttled: (seconds) => ({
      ...refusal(429, 971, "Please wait and consider throttling your request speed"),
      headers: { "retry-after": `${seconds}` },
    }),
    handle(request) {
      const token = bearerOf(request) ?? "";
      if (!/^[\w-]{40}$/.test(token)) return refusal(400, 6003, "Invalid request headers");
      if (token !== TOKEN) return refusal(403, 9109, "Invalid access token");
      const listed = (all, largest, usual) => {
        const shape = { name: z.string().optional(), page: pageNumber, per_page: numberIn(5, largest, usual) };
        const { name, page, per_page } = only(request.query, shape, invalid);
        const named = all.filter((each) => !name || domainToASCII(each.name) === domainToASCII(name));
        const { items, pages } = pageOf(named, page, pageSize(per_page));
        const total_pages = named.length > 0 ? pages : 0;
        return ok(items, {
          result_info: { page, per_page, count: items.length, total_count: named.length, total_pages },
        });
      };
      const records = `/client/v4/zones/${ZONE_ID}/dns_records`;
      const reply = route(request, {
        "GET /client/v4/zones": () =>
          listed([{ id: ZONE_ID, name: domainToUnicode(zone.name), status: "active", type: "full" }], 50, 20),
        [`GET ${records}`]: () => listed(zone.records().map(shown), 5_000_000, 100),
        [`POST ${records}`]() {
          const ttl = z.union([z.literal(1), z.int().min(60).max(86_400)]);
          const body = only(
            request.json,
            { type: z.literal("TXT"), name: z.string(), content: z.string(), ttl },
            invalid,
          );
          const name = `.${body.name}`.endsWith(`.${zone.name}`) ? body.name : zone.absolute(body.name);
          const value = fromZoneFile(body.content) ?? body.content;
          if (zone.records(name, "TXT").some((each) => each.value === value)) {
            return refusal(400, 81058, "An identical record already exists.");
          }
          return ok(shown(zone.add({ name, type: "TXT", ttl: body.ttl, value, extra: body.content })));
        },
        [`DELETE ${records}/*`]: (id) =>
          zone.delete(Number.parseInt(id, 16)) ? ok({ id }) : refusal(404, 81044, "Record does not exist."),
      });
      return reply ?? refusal(404, 7003, `Could not route to ${request.path}`);
    },
  }));
  const keys = { provider: "cloudflare", api_token: `env:${TOKEN}`, api_url: `${simulator.url}/client/v4` };
  return { ...simulator, zoneConfig: () => ({ name: simulator.zone.name, ...keys }) };
}
