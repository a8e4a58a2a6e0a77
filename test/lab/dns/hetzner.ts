import { z } from "zod";
import { bearerOf, numberIn, only, pageNumber, pageOf, route, TOKEN } from "./rest.js";
import { fromZoneFile, type SimulatorOptions, startSimulator, toZoneFile } from "./simulator.js";

const refusal = (status, code, message) => ({ status, json: { error: { code, message, details: null } } });
const invalid = (message) => refusal(422, "invalid_input", message);
const missing = refusal(404, "not_found", "not found");
const quoted = z.string().refine((value) => fromZoneFile(value) !== undefined, "TXT records must be quoted");
const records = z.array(z.strictObject({ value: quoted, comment: z.string().optional() })).min(1);

/** The Hetzner Cloud API: zones, RRSets and actions. It also has secondary.example.org, as a secondary zone. */
export async function startHetzner(options: SimulatorOptions = {}) {
  /** So many of the next writes find the zone locked; and how new actions end, if they do. */
  const actions = { locked: 0, outcome: "success" };
  const outcomes: string[] = [];
  const simulator = await startSimulator(options, ({ zone, pageSize }) => ({
    throttled: () => refusal(429, "rate_limit_exceeded", "limit of 3600 requests per hour reached"),
    handle(request) {
      if (bearerOf(request) !== TOKEN) return refusal(401, "unauthorized", "unable to authenticate");
      const dataOf = ({ type, value, extra }) => extra ?? (type === "TXT" ? toZoneFile(value) : value);
      const shown = (name, type) => {
        const set = zone.records(name, type);
        const values = set.map((each) => ({ value: dataOf(each), comment: "" }));
        return { name: zone.relative(name), type, ttl: set[0].ttl, records: values };
      };
      const start = (command, change) => {
        if (actions.locked > 0) {
          actions.locked--;
          return refusal(423, "locked", "there is already an action running");
        }
        if (actions.outcome === "success") change();
        const id = outcomes.push(actions.outcome);
        return { status: 201, json: { action: { id, command, status: "running", progress: 0, error: null } } };
      };
      const rrsets = `/v1/zones/${zone.name}/rrsets`;
      const reply = route(request, {
        "GET /v1/zones/secondary.example.org": () => ({ json: { zone: { id: 8, mode: "secondary" } } }),
        [`GET /v1/zones/${zone.name}`]: () => ({ json: { zone: { id: 7, name: zone.name, mode: "primary" } } }),
        "GET /v1/actions/*"(id) {
          const status = outcomes[Number(id) - 1];
          const error = status === "error" ? { code: "action_failed", message: "Action failed" } : null;
          return status ? { json: { action: { id: Number(id), status, error } } } : missing;
        },
        [`GET ${rrsets}`]() {
          const { page, per_page } = only(request.query, { page: pageNumber, per_page: numberIn(1, 50, 25) }, invalid);
          const keys = [...new Set(zone.records().map(({ name, type }) => `${name} ${type}`))];
          const { items, pages } = pageOf(keys, page, pageSize(per_page));
          const pagination = { page, per_page, next_page: page < pages ? page + 1 : null, last_page: pages };
          return { json: { rrsets: items.map((key) => shown(...key.split(" "))), meta: { pagination } } };
        },
        [`GET ${rrsets}/*/TXT`]: (name) =>
          zone.records(zone.absolute(name), "TXT").length > 0
            ? { json: { rrset: shown(zone.absolute(name), "TXT") } }
            : missing,
        [`POST ${rrsets}/*/TXT/actions/add_records`](relative) {
          const body = only(request.json, { records, ttl: z.int().min(60).optional() }, invalid);
          const name = zone.absolute(relative);
          const set = zone.records(name, "TXT");
          const ttl = set[0]?.ttl ?? body.ttl ?? 3600;
          if (body.ttl && body.ttl !== ttl) return invalid("ttl differs from that of the RRSet");
          const fresh = body.records.filter(({ value }) => !set.map(dataOf).includes(value));
          return start("add_rrset_records", () => {
            for (const { value } of fresh)
              zone.add({ name, type: "TXT", ttl, value: fromZoneFile(value), extra: value });
          });
        },
        [`POST ${rrsets}/*/TXT/actions/remove_records`](relative) {
          const values = only(request.json, { records }, invalid).records.map(({ value }) => value);
          const set = zone.records(zone.absolute(relative), "TXT");
          if (set.length === 0) return missing;
          return start("remove_rrset_records", () => {
            for (const record of set) if (values.includes(dataOf(record))) zone.delete(record.id);
          });
        },
      });
      return reply ?? missing;
    },
  }));
  const keys = { provider: "hetzner", api_token: `env:${TOKEN}`, api_url: `${simulator.url}/v1` };
  return { ...simulator, actions, zoneConfig: () => ({ name: simulator.zone.name, ...keys }) };
}
