import { z } from "zod";
import { only, route, TOKEN } from "./rest.js";
import { type SimulatorOptions, startSimulator } from "./simulator.js";

const refusal = (status, message) => ({ status, json: { message } });
const invalid = (message) => refusal(400, `Input validation failed: ${message}`);
const missing = refusal(404, "record not found");
const answers = z.array(
  z.strictObject({ id: z.string().optional(), answer: z.array(z.string()).min(1), meta: z.looseObject({}).optional() }),
);

/** NS1's v1 API: zones and records. It also has secondary.example.org, as a secondary zone. */
export async function startNs1(options: SimulatorOptions = {}) {
  /** Filter chains, by name. */
  const filters = new Map();
  const simulator = await startSimulator(options, ({ zone, pageSize }) => ({
    throttled: (seconds) => ({
      ...refusal(429, "rate limit exceeded"),
      headers: { "x-ratelimit-limit": "10", "x-ratelimit-remaining": "0", "x-ratelimit-period": `${seconds * 10}` },
    }),
    handle(request) {
      if (request.headers["x-nsone-key"] !== TOKEN) return refusal(401, "Unauthorized");
      const stored = (domain) => zone.records(domain, "TXT");
      const shown = (domain) => ({
        json: {
          zone: zone.name,
          domain,
          type: "TXT",
          ttl: stored(domain)[0]?.ttl,
          link: null,
          filters: filters.get(domain) ?? [],
          answers: stored(domain).map(({ id, value, extra }) => ({ id: `${id}`, answer: [value], ...extra })),
        },
      });
      const store = (domain, ttl, given) => {
        const records = given.map((extra) => ({ ttl, value: extra.answer.join(""), extra }));
        zone.replace(domain, "TXT", records);
        return shown(domain);
      };
      const record = `/v1/zones/${zone.name}/*/TXT`;
      const reply = route(request, {
        "GET /v1/zones/secondary.example.org": () => ({ json: { secondary: { enabled: true }, records: [] } }),
        [`GET /v1/zones/${zone.name}`]() {
          if (request.query.records === "false") return { json: { zone: zone.name, records: [] } };
          const sets = [...new Set(zone.records().map(({ name, type }) => `${name} ${type}`))].sort();
          const rest = sets.filter((key) => key > (request.query.after ?? ""));
          const keys = rest.slice(0, pageSize(2500));
          const records = keys.map((key) => {
            const [domain, type] = key.split(" ");
            return { domain, type, short_answers: zone.records(domain, type).map(({ value }) => value) };
          });
          const next = `${request.url.origin}${request.path}?after=${encodeURIComponent(keys.at(-1))}`;
          const headers = rest.length > keys.length ? { link: `<${next}>; rel="next"` } : {};
          return { headers, json: { zone: zone.name, records } };
        },
        [`GET ${record}`]: (domain) => (stored(domain).length > 0 ? shown(domain) : missing),
        [`PUT ${record}`](domain) {
          const names = { zone: z.literal(zone.name), domain: z.literal(domain), type: z.literal("TXT") };
          const body = only(request.json, { ...names, ttl: z.int().default(3600), answers }, invalid);
          if (stored(domain).length > 0) return refusal(400, "record already exists");
          return store(domain, body.ttl, body.answers);
        },
        [`POST ${record}`](domain) {
          const body = only(request.json, { ttl: z.int().optional(), answers }, invalid);
          const [first] = stored(domain);
          return first ? store(domain, body.ttl ?? first.ttl, body.answers) : missing;
        },
        [`DELETE ${record}`](domain) {
          if (stored(domain).length === 0) return missing;
          zone.replace(domain, "TXT", []);
          return { json: {} };
        },
      });
      return reply ?? refusal(404, "zone not found");
    },
  }));
  const keys = { provider: "ns1", api_key: `env:${TOKEN}`, api_url: `${simulator.url}/v1` };
  return { ...simulator, filters, zoneConfig: () => ({ name: simulator.zone.name, ...keys }) };
}
