import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { createServer } from "node:https";
import type { AddressInfo } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { writeSelfSigned } from "../self-signed.js";
import { type SimulatorOptions, startSimulator } from "./simulator.js";

const TOKEN = "simulated-azure-access-token";
const SUBSCRIPTION = "11111111-1111-4111-8111-111111111111";
const TENANT = "22222222-2222-4222-8222-222222222222";
const CLIENT = "33333333-3333-4333-8333-333333333333";
const SECRET = "simulated~client+secret";
const IDENTITY_HEADER = "simulated-identity-header";
const ZONES = `/subscriptions/${SUBSCRIPTION}/resourceGroups/dns/providers/Microsoft.Network/dnsZones/`;

const refuse = (status, code, message) => ({ status, json: { error: { code, message } } });

/** Entra's client-credentials grant. The library insists on HTTPS. */
async function startAuthority(resource: string) {
  const dir = mkdtempSync(join(tmpdir(), "certwheel-entra-"));
  const [certPath, keyPath] = [join(dir, "cert.pem"), join(dir, "key.pem")];
  await writeSelfSigned("127.0.0.1", { certPath, keyPath });
  function answer(line: string, form: URLSearchParams): [number, object] {
    const base = `${url}/${TENANT}`;
    if (line === `GET /${TENANT}/v2.0/.well-known/openid-configuration`) {
      const endpoints = {
        token_endpoint: `${base}/oauth2/v2.0/token`,
        authorization_endpoint: `${base}/oauth2/v2.0/authorize`,
      };
      return [200, { ...endpoints, issuer: `${base}/v2.0`, jwks_uri: `${base}/discovery/v2.0/keys` }];
    }
    if (line !== `POST /${TENANT}/oauth2/v2.0/token`) return [400, { error: "invalid_tenant" }];
    const expected = {
      grant_type: "client_credentials",
      client_id: CLIENT,
      client_secret: SECRET,
      scope: `${resource}/.default`,
    };
    return Object.entries(expected).every(([name, value]) => form.get(name) === value)
      ? [200, { token_type: "Bearer", expires_in: 3599, access_token: TOKEN }]
      : [401, { error: "invalid_client", error_description: "AADSTS7000215: Invalid client secret provided." }];
  }
  const server = createServer(
    { cert: readFileSync(certPath), key: readFileSync(keyPath) },
    async (request, response) => {
      const [status, json] = answer(
        `${request.method} ${request.url.split("?")[0]}`,
        new URLSearchParams(await text(request)),
      );
      response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(json));
    },
  ).listen(0, "127.0.0.1");
  await once(server, "listening");
  const url = `https://127.0.0.1:${(server.address() as AddressInfo).port}`;
  function stop() {
    server.close().closeAllConnections();
    rmSync(dir, { recursive: true, force: true });
  }
  return { url, certPath, stop };
}

/** Azure DNS, after its OpenAPI document of 2018-05-01, and App Service's endpoint for managed identities. */
export async function startAzure(options: SimulatorOptions = {}) {
  const simulator = await startSimulator(options, ({ zone, pageSize }) => {
    function setAt(name, type) {
      const records = zone.records(name, type);
      if (records.length === 0) return undefined;
      const data = {
        TXT: { TXTRecords: records.map(({ value, extra }) => ({ value: extra?.strings ?? [value] })) },
        CNAME: { CNAMERecord: { cname: records[0].value } },
        NS: { NSRecords: records.map(({ value }) => ({ nsdname: value })) },
      }[type];
      const properties = { TTL: records[0].ttl, fqdn: `${name}.`, metadata: records[0].extra?.metadata, ...data };
      const etag = records.map(({ id }) => id).join("-");
      return { name: zone.relative(name), type: `Microsoft.Network/dnszones/${type}`, etag, properties };
    }
    function list({ query, url }) {
      const sets = [...new Map(zone.records().map((each) => [`${each.name} ${each.type}`, each])).values()];
      const start = Number(query.$skipToken ?? 0);
      const end = start + pageSize(Number(query.$top ?? 100));
      const next = new URL(url);
      next.searchParams.set("$skipToken", String(end));
      const value = sets.slice(start, end).map(({ name, type }) => setAt(name, type));
      return { json: { value, ...(end < sets.length && { nextLink: next.href }) } };
    }
    function txt(name, { method, headers, json }) {
      const set = setAt(name, "TXT");
      if (method === "GET") return set ? { json: set } : refuse(404, "NotFound", "The resource record does not exist.");
      if (method === "DELETE" && !set) return { status: 204 };
      if ((headers["if-match"] && headers["if-match"] !== set?.etag) || (headers["if-none-match"] === "*" && set)) {
        return refuse(412, "PreconditionFailed", "The record set has been modified (etag mismatch).");
      }
      if (method === "DELETE") {
        zone.replace(name, "TXT", []);
        return {};
      }
      const { TTL, TXTRecords, metadata } = json?.properties ?? {};
      if (method !== "PUT" || !Number.isInteger(TTL) || !TXTRecords?.every(({ value }) => Array.isArray(value))) {
        return refuse(400, "BadRequest", "The request was invalid.");
      }
      zone.replace(
        name,
        "TXT",
        TXTRecords.map(({ value }) => ({ ttl: TTL, value: value.join(""), extra: { strings: value, metadata } })),
      );
      return { status: set ? 200 : 201, json: setAt(name, "TXT") };
    }
    return {
      spared: ({ path }) => path === "/identity",
      handle(request) {
        const { path, query, headers, url } = request;
        if (path === "/identity") {
          if (
            headers["x-identity-header"] !== IDENTITY_HEADER ||
            query.resource !== url.origin ||
            (query.client_id ?? CLIENT) !== CLIENT
          ) {
            return { status: 400, json: { statusCode: 400, message: "Unable to load the proper Managed Identity." } };
          }
          const expires_on = String(Math.floor(Date.now() / 1000) + 3600);
          return { json: { access_token: TOKEN, expires_on, resource: query.resource, token_type: "Bearer" } };
        }
        if (headers.authorization !== `Bearer ${TOKEN}`)
          return refuse(401, "InvalidAuthenticationToken", "The access token is invalid.");
        if (query["api-version"] !== "2018-05-01")
          return refuse(400, "MissingApiVersionParameter", "api-version is required.");
        if (!path.startsWith(ZONES)) return refuse(404, "ResourceGroupNotFound", "Resource group could not be found.");
        const [name, kind, relative] = path.slice(ZONES.length).split("/");
        if (name !== zone.name) return refuse(404, "ResourceNotFound", "The resource was not found.");
        if (!kind) return { json: { name, location: "global", properties: { zoneType: "Public" } } };
        if (kind === "recordsets") return list(request);
        return kind === "TXT" && relative
          ? txt(zone.absolute(relative), request)
          : refuse(400, "BadRequest", "Unknown type.");
      },
    };
  });
  const authority = await startAuthority(simulator.url);
  return {
    ...simulator,
    /** What App Service gives a process that has a managed identity. */
    identityEnv: { IDENTITY_ENDPOINT: `${simulator.url}/identity`, IDENTITY_HEADER },
    zoneConfig: () => ({
      name: simulator.zone.name,
      provider: "azure",
      subscription_id: SUBSCRIPTION,
      resource_group: "dns",
      tenant_id: TENANT,
      client_id: CLIENT,
      client_secret: `env:${SECRET}`,
      api_url: simulator.url,
      authority_url: authority.url,
      authority_roots: authority.certPath,
    }),
    stop() {
      authority.stop();
      return simulator.stop();
    },
  };
}
