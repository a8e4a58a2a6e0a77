import { randomBytes } from "node:crypto";
import { Webhook } from "standardwebhooks";
import { isWithin } from "../../../lib/inventory/names.js";
import { type SimulatorOptions, startSimulator } from "./simulator.js";

/** A receiver of lego's httpreq protocol, in its default mode. With `signed`, it also demands a signature. */
export async function startWebhook({ signed = false, ...options }: SimulatorOptions & { signed?: boolean } = {}) {
  const [username, password] = ["certwheel", randomBytes(12).toString("hex")];
  const signingSecret = `whsec_${randomBytes(32).toString("base64")}`;
  const simulator = await startSimulator(options, ({ zone }) => ({
    handle({ method, path, headers, body, json }) {
      const login = Buffer.from(headers.authorization?.replace(/^Basic /, "") ?? "", "base64").toString();
      // As a careless receiver would, it repeats what it was given.
      if (login !== `${username}:${password}`) return { status: 401, text: `Unknown login ${login}` };
      try {
        if (signed) new Webhook(signingSecret).verify(body, headers);
      } catch (error) {
        return { status: 403, text: String(error) };
      }
      if (path !== "/dns/present" && path !== "/dns/cleanup") return { status: 404, text: "Not found" };
      if (method !== "POST") return { status: 405, text: "Method not allowed" };
      if (Object.keys(json ?? {}).join() !== "fqdn,value" || !json.fqdn.endsWith(".")) {
        return { status: 400, text: "Expected {fqdn, value}" };
      }
      const name = json.fqdn.slice(0, -1);
      if (!isWithin(name, zone.name)) return { status: 422, text: "Not in my zone" };
      const present = zone.records(name, "TXT").find(({ value }) => value === json.value);
      if (path === "/dns/present" && !present) zone.add({ name, type: "TXT", ttl: 60, value: json.value });
      if (path === "/dns/cleanup" && present) zone.delete(present.id);
      return { text: "OK" };
    },
  }));
  const url = `${simulator.url}/dns`;
  return {
    ...simulator,
    legoEnvironment: { HTTPREQ_ENDPOINT: url, HTTPREQ_USERNAME: username, HTTPREQ_PASSWORD: password },
    zoneConfig: () => ({
      name: simulator.zone.name,
      provider: "webhook",
      url,
      username,
      password: `env:${password}`,
      ...(signed && { signing_secret: `env:${signingSecret}` }),
    }),
  };
}
