import { createHash } from "node:crypto";
import { fromZoneFile, type SimulatorOptions, startSimulator, toZoneFile } from "./simulator.js";

const KEYS = { application: "ovh-application", secret: "ovh-secret", consumer: "ovh-consumer" };
/** The server's clock is not ours, so a client that skips /auth/time is refused. */
const AHEAD_SECONDS = 7200;

const refuse = (status, message) => ({ status, json: { message } });

/** OVH's /domain/zone API, with the signature of its Go client. */
export async function startOvh(options: SimulatorOptions = {}) {
  let served: string[] = [];
  const simulator = await startSimulator(options, ({ zone, clock }) => {
    const shown = ({ id, name, type, ttl, value, extra }) => {
      const target = extra ?? (type === "TXT" ? toZoneFile(value) : value);
      return { id, zone: zone.name, fieldType: type, subDomain: zone.relative(name, ""), target, ttl };
    };
    return {
      spared: ({ path }) => path === "/1.0/auth/time",
      handle({ method, url, path, query, headers, body, json }) {
        const now = Math.floor(clock.now() / 1000) + AHEAD_SECONDS;
        if (path === "/1.0/auth/time") return { json: now };
        if (headers["x-ovh-application"] !== KEYS.application) return refuse(403, "This application key is invalid");
        if (headers["x-ovh-consumer"] !== KEYS.consumer) return refuse(403, "This credential does not exist");
        const time = headers["x-ovh-timestamp"];
        if (!(Math.abs(Number(time) - now) <= 180)) return refuse(400, "Query out of time");
        const digest = createHash("sha1")
          .update(`${KEYS.secret}+${KEYS.consumer}+${method}+${url}+${body}+${time}`)
          .digest("hex");
        if (headers["x-ovh-signature"] !== `$1$${digest}`) return refuse(400, "Invalid signature");

        const [, name, action, id] = /^\/1\.0\/domain\/zone\/([^/]+)\/(record|refresh)(?:\/(\d+))?$/.exec(path) ?? [];
        if (name !== zone.name) return refuse(404, "This service does not exist");
        if (`${method} ${action}` === "POST refresh") {
          served = zone.records(undefined, "TXT").map(({ value }) => value);
          return { json: null };
        }
        if (id) {
          const record = zone.records().find((each) => each.id === Number(id));
          if (!record) return refuse(404, `The requested object (id = ${id}) does not exist`);
          if (method === "DELETE") zone.delete(record.id);
          return { json: method === "DELETE" ? null : shown(record) };
        }
        if (method === "GET") {
          // The filter is a "like", so it may match more than the name.
          const found = zone.records(undefined, query.fieldType).map(shown);
          return {
            json: found.filter(({ subDomain }) => subDomain.includes(query.subDomain ?? "")).map((each) => each.id),
          };
        }
        const { fieldType, subDomain = "", target, ttl = 0 } = json ?? {};
        if (!fieldType || !target || (ttl !== 0 && ttl < 60)) return refuse(400, "Invalid record");
        const value = fromZoneFile(target) ?? target;
        return {
          json: shown(zone.add({ name: zone.absolute(subDomain), type: fieldType, ttl, value, extra: target })),
        };
      },
    };
  });
  const endpoint = `${simulator.url}/1.0`;
  return {
    ...simulator,
    /** The TXT values as of the last refresh. */
    served: () => served,
    legoEnv: {
      OVH_ENDPOINT: endpoint,
      OVH_APPLICATION_KEY: KEYS.application,
      OVH_APPLICATION_SECRET: KEYS.secret,
      OVH_CONSUMER_KEY: KEYS.consumer,
      OVH_POLLING_INTERVAL: "1",
    },
    zoneConfig: () => ({
      name: simulator.zone.name,
      provider: "ovh",
      application_key: `env:${KEYS.application}`,
      application_secret: `env:${KEYS.secret}`,
      consumer_key: `env:${KEYS.consumer}`,
      api_url: endpoint,
    }),
  };
}
