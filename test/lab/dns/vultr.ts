import { z } from "zod";
import { bearerOf, numberIn, only, route, TOKEN } from "./rest.js";
import { type SimulatorOptions, startSimulator } from "./simulator.js";

const refusal = (status, error) => ({ status, json: { error, status } });
const invalid = (message) => refusal(400, message);
const idOf = (id) => `00000000-0000-4000-8000-${`${id}`.padStart(12, "0")}`;

/** Vultr's v2 API: domain records. */
export async function startVultr(options: SimulatorOptions = {}) {
  const simulator = await startSimulator(options, ({ zone, pageSize }) => ({
    throttled: () => refusal(429, "Rate limit reached - please try your request again later."),
    handle(request) {
      if (bearerOf(request) !== TOKEN) return refusal(401, "Invalid API token.");
      const shown = ({ id, name, type, value, ttl }) => {
        const data = type === "TXT" ? `"${value}"` : value.replace(/\.$/, "");
        return { id: idOf(id), type, name: zone.relative(name, ""), data, priority: -1, ttl };
      };
      const records = `/v2/domains/${zone.name}/records`;
      const reply = route(request, {
        [`GET ${records}`]() {
          const shape = { cursor: z.base64().optional(), per_page: numberIn(1, 500, 100) };
          const { cursor, per_page } = only(request.query, shape, invalid);
          const after = cursor ? Number(atob(cursor).replace("next__", "")) : 0;
          const rest = zone.records().filter(({ id }) => id > after);
          const items = rest.slice(0, pageSize(per_page));
          const next = rest.length > items.length ? btoa(`next__${items.at(-1).id}`) : "";
          const meta = { total: zone.records().length, links: { next, prev: "" } };
          return { json: { records: items.map(shown), meta } };
        },
        [`POST ${records}`]() {
          const data = z.string().regex(/^"[^"]*"$/);
          const shape = { type: z.literal("TXT"), name: z.string(), data, ttl: z.int(), priority: z.int().optional() };
          const body = only(request.json, shape, invalid);
          const [name, value] = [zone.absolute(body.name), body.data.slice(1, -1)];
          if (zone.records(name, "TXT").some((each) => each.value === value)) {
            return invalid("Duplicate records are not allowed");
          }
          return { status: 201, json: { record: shown(zone.add({ name, type: "TXT", ttl: body.ttl, value })) } };
        },
        [`DELETE ${records}/*`]: (id) =>
          zone.delete(Number(id.slice(-12))) ? { status: 204 } : refusal(404, "Invalid record."),
      });
      return reply ?? refusal(404, "Invalid domain.");
    },
  }));
  const keys = { provider: "vultr", api_key: `env:${TOKEN}`, api_url: `${simulator.url}/v2` };
  return { ...simulator, zoneConfig: () => ({ name: simulator.zone.name, ...keys }) };
}
