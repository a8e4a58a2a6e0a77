import { z } from "zod";
import { bearerOf, numberIn, only, pageNumber, pageOf, route, TOKEN } from "./rest.js";
import { type SimulatorOptions, startSimulator } from "./simulator.js";

const refusal = (status, id, message) => ({ status, json: { id, message } });
const invalid = (message) => refusal(422, "unprocessable_entity", message);
const missing = refusal(404, "not_found", "The resource you were accessing could not be found.");

/** DigitalOcean's v2 API: domain records. */
export async function startDigitalOcean(options: SimulatorOptions = {}) {
  const simulator = await startSimulator(options, ({ zone, clock, pageSize }) => ({
    throttled: (seconds) => ({
      ...refusal(429, "too_many_requests", "API Rate limit exceeded."),
      headers: { "ratelimit-remaining": "0", "ratelimit-reset": `${Math.ceil(clock.now() / 1000) + seconds}` },
    }),
    handle(request) {
      if (bearerOf(request) !== TOKEN) return refusal(401, "Unauthorized", "Unable to authenticate you");
      const shown = ({ id, name, type, value, ttl }) => {
        const data = type === "TXT" ? value : value.replace(/\.$/, "");
        return { id, type, name: zone.relative(name), data, ttl, priority: null, port: null, weight: null };
      };
      const records = `/v2/domains/${zone.name}/records`;
      const reply = route(request, {
        [`GET ${records}`]() {
          const shape = { name: z.string().optional(), page: pageNumber, per_page: numberIn(1, 200, 20) };
          const { name, page, per_page } = only(request.query, shape, invalid);
          const all = zone.records(name);
          const { items, pages } = pageOf(all, page, pageSize(per_page));
          const next = new URL(request.url);
          next.searchParams.set("page", `${page + 1}`);
          const links = page < pages ? { pages: { next } } : {};
          return { json: { domain_records: items.map(shown), links, meta: { total: all.length } } };
        },
        [`POST ${records}`]() {
          const data = z.string().regex(/^[^\\]{1,512}$/);
          const shape = { type: z.literal("TXT"), name: z.string().min(1), data, ttl: z.int().min(30).default(1800) };
          const body = only(request.json, shape, invalid);
          const name = body.name.endsWith(".") ? body.name.slice(0, -1) : zone.absolute(body.name);
          if (zone.records(name, "CNAME").length > 0) return invalid("CNAME records cannot share a name");
          const record = zone.add({ name, type: "TXT", ttl: body.ttl, value: body.data });
          return { status: 201, json: { domain_record: shown(record) } };
        },
        [`DELETE ${records}/*`]: (id) => (zone.delete(Number(id)) ? { status: 204 } : missing),
      });
      return reply ?? missing;
    },
  }));
  const keys = { provider: "digitalocean", api_token: `env:${TOKEN}`, api_url: `${simulator.url}/v2` };
  return { ...simulator, zoneConfig: () => ({ name: simulator.zone.name, ...keys }) };
}
