import { createHmac } from "node:crypto";
import { fromZoneFile, type SimulatorOptions, startSimulator, toZoneFile } from "./simulator.js";

const refuse = (status, message) => ({ status, json: { error: [message] } });

/** The managed-DNS operations of DNS Made Easy's API V2.0. */
export async function startDnsMadeEasy(options: SimulatorOptions = {}) {
  const state = { domainId: 7001 };
  const simulator = await startSimulator(options, ({ zone, clock, pageSize }) => {
    const shown = ({ id, name, type, ttl, value }) => {
      const data = type === "TXT" ? toZoneFile(value) : value;
      return {
        id,
        name: zone.relative(name, ""),
        type,
        ttl,
        value: data,
        sourceId: state.domainId,
        gtdLocation: "DEFAULT",
      };
    };
    return {
      throttled: () => refuse(400, "Rate limit exceeded"),
      handle({ method, path, query, headers, json }) {
        const date = String(headers["x-dnsme-requestdate"]);
        if (headers["x-dnsme-apikey"] !== "dme-key") return refuse(403, "API key not found");
        if (headers["x-dnsme-hmac"] !== createHmac("sha1", "dme-secret").update(date).digest("hex")) {
          return refuse(403, "Unable to verify HMAC");
        }
        if (!(Math.abs(Date.parse(date) - clock.now()) <= 30_000)) {
          return refuse(403, "Request sent with date header too far out of sync");
        }
        const missing = { status: 404, text: "<html>Not Found</html>" };
        if (path === "/V2.0/dns/managed/name") {
          return query.domainname === zone.name ? { json: { id: state.domainId, name: zone.name } } : missing;
        }
        const [, domain, id] = /^\/V2\.0\/dns\/managed\/(\d+)\/records(?:\/(\d+))?$/.exec(path) ?? [];
        if (Number(domain) !== state.domainId) return missing;
        if (id) return method === "DELETE" && zone.delete(Number(id)) ? {} : missing;
        if (method === "GET") {
          const all = zone.records(query.recordName && zone.absolute(query.recordName), query.type);
          const [rows, page] = [pageSize(Number(query.rows ?? 10_000)), Number(query.page ?? 0)];
          const data = all.slice(page * rows, (page + 1) * rows).map(shown);
          return { json: { data, page, totalPages: Math.ceil(all.length / rows), totalRecords: all.length } };
        }
        if (typeof json?.name !== "string" || !json.type || !json.value || !json.ttl)
          return refuse(400, "Invalid record");
        const record = {
          name: zone.absolute(json.name),
          type: json.type,
          ttl: json.ttl,
          value: fromZoneFile(json.value) ?? json.value,
        };
        if (zone.records(record.name, record.type).some(({ value }) => value === record.value)) {
          return refuse(400, "Record with this type, name, and value already exists.");
        }
        return { status: 201, json: shown(zone.add(record)) };
      },
    };
  });
  return {
    ...simulator,
    state,
    zoneConfig: () => ({
      name: simulator.zone.name,
      provider: "dnsmadeeasy",
      api_key: "env:dme-key",
      api_secret: "env:dme-secret",
      api_url: `${simulator.url}/V2.0`,
    }),
  };
}
