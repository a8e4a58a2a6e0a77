import { z } from "zod";
import { bearerOf, numberIn, only, pageNumber, pageOf, route, TOKEN } from "./rest.js";
import { type SimulatorOptions, startSimulator } from "./simulator.js";

const refusal = (status, reason) => ({ status, json: { errors: [{ reason }] } });
const invalid = (message) => refusal(400, message);
const missing = refusal(404, "Not found");

/** Linode's v4 API: domains and their records. It also has secondary.example.org, as a secondary zone. */
export async function startLinode(options: SimulatorOptions = {}) {
  const simulator = await startSimulator(options, ({ zone, pageSize }) => ({
    throttled: (seconds) => ({ ...refusal(429, "Too Many Requests"), headers: { "retry-after": `${seconds}` } }),
    handle(request) {
      if (bearerOf(request) !== TOKEN) return refusal(401, "Invalid Token");
      const shown = ({ id, name, type, value, ttl }) => {
        const target = type === "TXT" ? value : value.replace(/\.$/, "");
        return { id, type, name: zone.relative(name, ""), target, ttl_sec: ttl, priority: 0, service: null };
      };
      const listed = (all) => {
        const shape = { page: pageNumber, page_size: numberIn(25, 500, 100) };
        const { page, page_size } = only(request.query, shape, invalid);
        const filter = Object.entries(JSON.parse(`${request.headers["x-filter"] ?? "{}"}`));
        const matching = all.filter((each) => filter.every(([key, value]) => each[key] === value));
        const { items, pages } = pageOf(matching, page, pageSize(page_size));
        return { json: { data: items, page, pages, results: matching.length } };
      };
      const reply = route(request, {
        "GET /v4/domains": () =>
          listed([
            { id: 75, domain: `other.${zone.name}`, type: "master", status: "active" },
            { id: 76, domain: "secondary.example.org", type: "slave", status: "active" },
            { id: 77, domain: zone.name, type: "master", status: "active" },
          ]),
        "GET /v4/domains/77/records": () => listed(zone.records().map(shown)),
        "POST /v4/domains/77/records"() {
          const shape = { type: z.literal("TXT"), name: z.string().max(100), target: z.string(), ttl_sec: z.int() };
          const { name, target, ttl_sec } = only(request.json, shape, invalid);
          const full = `.${name}`.endsWith(`.${zone.name}`) ? name : zone.absolute(name);
          return { json: shown(zone.add({ name: full, type: "TXT", ttl: ttl_sec, value: target })) };
        },
        "DELETE /v4/domains/77/records/*": (id) => (zone.delete(Number(id)) ? { json: {} } : missing),
      });
      return reply ?? missing;
    },
  }));
  const keys = { provider: "linode", api_token: `env:${TOKEN}`, api_url: `${simulator.url}/v4` };
  return { ...simulator, zoneConfig: () => ({ name: simulator.zone.name, ...keys }) };
}
