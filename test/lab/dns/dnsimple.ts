import { z } from "zod";
import { bearerOf, numberIn, only, pageNumber, pageOf, route, TOKEN } from "./rest.js";
import { fromZoneFile, type SimulatorOptions, startSimulator, toZoneFile } from "./simulator.js";

export const USER_TOKEN = "simulated-token-of-a-user";
export const ACCOUNT_ID = 4242;

const refusal = (status, message, errors?) => ({ status, json: { message, errors } });
const invalid = (message) => refusal(400, "Validation failed", { base: [message] });

/** DNSimple's v2 API: identity, zones and records. It also has secondary.example.org, as a secondary zone. */
export async function startDnsimple(options: SimulatorOptions = {}) {
  const simulator = await startSimulator(options, ({ zone, clock, pageSize }) => ({
    throttled: (seconds) => ({
      ...refusal(429, "Quota exceeded"),
      headers: { "x-ratelimit-remaining": "0", "x-ratelimit-reset": `${Math.ceil(clock.now() / 1000) + seconds}` },
    }),
    handle(request) {
      const token = bearerOf(request);
      if (token !== TOKEN && token !== USER_TOKEN) return refusal(401, "Authentication failed");
      const shown = ({ id, name, type, value, ttl }) => {
        const content = type === "TXT" ? toZoneFile(value) : value.replace(/\.$/, "");
        return { id, zone_id: zone.name, name: zone.relative(name, ""), content, ttl, type, system_record: false };
      };
      const zones = `/v2/${ACCOUNT_ID}/zones`;
      const records = `${zones}/${zone.name}/records`;
      const who = token === TOKEN ? { user: null, account: { id: ACCOUNT_ID } } : { user: { id: 1 }, account: null };
      const reply = route(request, {
        "GET /v2/whoami": () => ({ json: { data: who } }),
        [`GET ${zones}/*`]: (name) =>
          [zone.name, "secondary.example.org"].includes(name)
            ? { json: { data: { id: 1, account_id: ACCOUNT_ID, name, secondary: name !== zone.name, active: true } } }
            : refusal(404, `Zone \`${name}\` not found`),
        [`GET ${records}`]() {
          const shape = { name: z.string().optional(), page: pageNumber, per_page: numberIn(1, 100, 30) };
          const { name, page, per_page } = only(request.query, shape, invalid);
          const all = zone.records(name === undefined ? undefined : zone.absolute(name));
          const { items, pages } = pageOf(all, page, pageSize(per_page));
          const pagination = { current_page: page, per_page, total_entries: all.length, total_pages: pages };
          return { json: { data: items.map(shown), pagination } };
        },
        [`POST ${records}`]() {
          const content = z.string().min(1).max(1000);
          const shape = { type: z.literal("TXT"), name: z.string().regex(/^[\w.-]*$/), content, ttl: z.int() };
          const body = only(request.json, shape, invalid);
          const [name, value] = [zone.absolute(body.name), fromZoneFile(body.content) ?? body.content];
          if (zone.records(name, "TXT").some((each) => each.value === value)) {
            return refusal(400, "Zone record already exists");
          }
          return { status: 201, json: { data: shown(zone.add({ name, type: "TXT", ttl: body.ttl, value })) } };
        },
        [`DELETE ${records}/*`]: (id) =>
          zone.delete(Number(id)) ? { status: 204 } : refusal(404, `Record \`${id}\` not found`),
      });
      return reply ?? refusal(404, "Not found");
    },
  }));
  const keys = { provider: "dnsimple", api_token: `env:${TOKEN}`, api_url: `${simulator.url}/v2` };
  return { ...simulator, zoneConfig: () => ({ name: simulator.zone.name, ...keys }) };
}
