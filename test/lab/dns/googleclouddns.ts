import { generateKeyPairSync, verify } from "node:crypto";
import { fromZoneFile, type SimulatorOptions, startSimulator, toZoneFile } from "./simulator.js";

const TOKEN = "simulated-google-access-token";
const ACCOUNT = "certwheel@my-project.iam.gserviceaccount.com";
export const REFRESH_TOKEN = "simulated-refresh-token";

const refuse = (code, reason, message) => ({
  status: code,
  json: { error: { code, message, errors: [{ reason, message }] } },
});

/** Cloud DNS v1, after its discovery document, and Google's token endpoint. */
export async function startGoogleCloudDns(options: SimulatorOptions = {}) {
  const { publicKey, privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
  /** For how many polls a change stays pending, and the name of the public managed zone. */
  const state = { pendingPolls: 1, publicZone: "outside" };
  const changes: number[] = [];

  function grant(form: URLSearchParams) {
    const granted = { json: { access_token: TOKEN, expires_in: 3599, token_type: "Bearer" } };
    const denied = { status: 400, json: { error: "invalid_grant", error_description: "Invalid JWT Signature." } };
    if (form.get("grant_type") === "refresh_token")
      return form.get("refresh_token") === REFRESH_TOKEN ? granted : denied;
    if (form.get("grant_type") !== "urn:ietf:params:oauth:grant-type:jwt-bearer") return denied;
    const [header, payload, signature] = form.get("assertion").split(".");
    const { iss, scope } = JSON.parse(Buffer.from(payload, "base64url").toString());
    const signed = verify(
      "sha256",
      Buffer.from(`${header}.${payload}`),
      publicKey,
      Buffer.from(signature, "base64url"),
    );
    return signed && iss === ACCOUNT && /auth\/(ndev\.clouddns\.readwrite|cloud-platform)$/.test(scope)
      ? granted
      : denied;
  }

  const simulator = await startSimulator(options, ({ zone, pageSize }) => {
    const managedZones = () => [
      { name: "inside", dnsName: `${zone.name}.`, visibility: "private" },
      { name: state.publicZone, dnsName: `${zone.name}.`, visibility: "public" },
    ];
    const page = (key, items, { pageToken = "0", maxResults = "1000" }) => {
      const end = Number(pageToken) + pageSize(Number(maxResults));
      return {
        json: { [key]: items.slice(Number(pageToken), end), ...(end < items.length && { nextPageToken: String(end) }) },
      };
    };
    function setAt(name, type) {
      const records = zone.records(name.slice(0, -1), type);
      const rrdatas = records.map(({ value, extra }) => extra ?? (type === "TXT" ? toZoneFile(value) : value));
      return records.length > 0
        ? { kind: "dns#resourceRecordSet", name, type, ttl: records[0].ttl, rrdatas }
        : undefined;
    }
    function apply({ additions = [], deletions = [] }) {
      if (additions.length + deletions.length === 0) return refuse(400, "required", "The change is empty.");
      for (const { name, rrdatas } of [...additions, ...deletions]) {
        if (!`.${name}`.endsWith(`.${zone.name}.`) || !rrdatas?.length)
          return refuse(400, "invalid", `Invalid value: ${name}`);
      }
      for (const { name, type, ttl, rrdatas } of deletions) {
        const set = setAt(name, type);
        if (!set) return refuse(404, "notFound", `The resource named '${name} (${type})' does not exist.`);
        if (set.ttl !== ttl || String(set.rrdatas.toSorted()) !== String(rrdatas.toSorted())) {
          return refuse(412, "conditionNotMet", "Precondition not met for 'entity.change.deletions[0]'");
        }
      }
      for (const { name, type } of additions) {
        if (setAt(name, type) && !deletions.some((each) => each.name === name && each.type === type)) {
          return refuse(409, "alreadyExists", `The resource named '${name} (${type})' already exists`);
        }
      }
      for (const { name, type } of deletions) zone.replace(name.slice(0, -1), type, []);
      for (const { name, type, ttl, rrdatas } of additions) {
        const records = rrdatas.map((data) => ({
          ttl,
          value: fromZoneFile(data) ?? data.replaceAll(" ", ""),
          extra: data,
        }));
        zone.replace(name.slice(0, -1), type, records);
      }
      return { json: { id: String(changes.push(state.pendingPolls) - 1), status: "pending" } };
    }
    return {
      spared: ({ path }) => path === "/token",
      throttled: () => refuse(403, "rateLimitExceeded", "Rate Limit Exceeded"),
      handle({ method, path, query, headers, body, json }) {
        if (`${method} ${path}` === "POST /token") return grant(new URLSearchParams(body));
        if (headers.authorization !== `Bearer ${TOKEN}`) return refuse(401, "authError", "Invalid Credentials");
        const [, project, name, tail = ""] =
          /^\/dns\/v1\/projects\/([^/]+)\/managedZones(?:\/([^/]+)(.*))?$/.exec(path) ?? [];
        if (project !== "my-project") return refuse(403, "forbidden", "Forbidden");
        if (!name)
          return page(
            "managedZones",
            managedZones().filter(({ dnsName }) => (query.dnsName ?? dnsName) === dnsName),
            query,
          );
        const managed = managedZones().find((each) => each.name === name);
        if (managed && `${method} ${tail}` === "GET ") return { json: managed };
        if (name !== state.publicZone) return refuse(404, "notFound", `The resource named '${name}' does not exist.`);
        if (`${method} ${tail}` === "POST /changes") return apply(json);
        const [, id] = /^GET \/changes\/(\d+)$/.exec(`${method} ${tail}`) ?? [];
        if (id) return { json: { id, status: changes[Number(id)]-- > 0 ? "pending" : "done" } };
        if (`${method} ${tail}` !== "GET /rrsets") return refuse(404, "notFound", "Not Found");
        if (query.name ? !query.name.endsWith(".") : query.type)
          return refuse(400, "invalid", "Invalid value for 'parameters.name'");
        const sets = new Map(
          zone.records(query.name?.slice(0, -1), query.type).map((each) => [`${each.name} ${each.type}`, each]),
        );
        return page(
          "rrsets",
          [...sets.values()].map((each) => setAt(`${each.name}.`, each.type)),
          query,
        );
      },
    };
  });
  const key = {
    type: "service_account",
    client_email: ACCOUNT,
    private_key: privateKey.export({ type: "pkcs8", format: "pem" }),
  };
  return {
    ...simulator,
    state,
    key,
    zoneConfig: () => ({
      name: simulator.zone.name,
      provider: "googleclouddns",
      project: "my-project",
      service_account_key: `env:${JSON.stringify(key)}`,
      api_url: `${simulator.url}/dns/v1`,
      token_url: `${simulator.url}/token`,
    }),
  };
}
