import { type SimulatorOptions, startSimulator } from "./simulator.js";

const refuse = (status, code, message) => ({ status, json: { code, message } });

/** The record operations of GoDaddy's Domains API v1. */
export async function startGoDaddy(options: SimulatorOptions = {}) {
  const simulator = await startSimulator(options, ({ zone }) => ({
    throttled: (retryAfterSec) => ({
      status: 429,
      json: { code: "TOO_MANY_REQUESTS", message: "Too many requests", retryAfterSec },
    }),
    handle({ method, path, query, headers, json }) {
      if (headers.authorization !== "sso-key godaddy-key:godaddy-secret") {
        return refuse(401, "UNABLE_TO_AUTHENTICATE", "Unauthorized : Could not authenticate API key/secret");
      }
      const [, domain, type, relative] =
        /^\/v1\/domains\/([^/]+)\/records(?:\/([A-Z]+)(?:\/([^/]+))?)?$/.exec(path) ?? [];
      if (domain !== zone.name)
        return refuse(404, "UNKNOWN_DOMAIN", "The given domain is not registered, or does not have a zone file");
      const name = relative && zone.absolute(decodeURIComponent(relative));
      if (method === "GET") {
        const page = zone.records(name, type).slice(0, Math.min(Number(query.limit ?? 500), 500));
        return {
          json: page.map((each) => ({
            data: each.value,
            name: zone.relative(each.name),
            ttl: each.ttl,
            type: each.type,
          })),
        };
      }
      if (method === "DELETE" && name) {
        if (zone.records(name, type).length === 0) return refuse(404, "NOT_FOUND", "The given record was not found");
        zone.replace(name, type, []);
        return { status: 204 };
      }
      if (!Array.isArray(json) || json.length === 0 || json.some(({ data, ttl = 3600 }) => !data || ttl < 600)) {
        return refuse(422, "INVALID_BODY", "Request body doesn't fulfill schema, see details in `fields`");
      }
      if (method === "PUT" && name) {
        zone.replace(
          name,
          type,
          json.map(({ data, ttl = 3600 }) => ({ value: data, ttl })),
        );
        return {};
      }
      if (method !== "PATCH" || type || json.some((each) => !each.name || !each.type))
        return refuse(422, "INVALID_BODY", "Invalid request");
      const records = json.map((each) => ({
        name: zone.absolute(each.name),
        type: each.type,
        value: each.data,
        ttl: each.ttl ?? 3600,
      }));
      if (records.some((each) => zone.records(each.name, each.type).some(({ value }) => value === each.value))) {
        return refuse(422, "DUPLICATE_RECORD", "Another record with the same attributes already exists");
      }
      for (const record of records) zone.add(record);
      return {};
    },
  }));
  return {
    ...simulator,
    zoneConfig: () => ({
      name: simulator.zone.name,
      provider: "godaddy",
      api_key: "env:godaddy-key",
      api_secret: "env:godaddy-secret",
      api_url: simulator.url,
    }),
  };
}
