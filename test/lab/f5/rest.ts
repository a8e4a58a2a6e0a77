import { randomBytes, X509Certificate } from "node:crypto";
import { existsSync, readFileSync } from "node:fs";
import { fullPath, isRsa, newKey, Refusal } from "./configuration.js";

const MOST_TOKENS = 100;
const KINDS = { "file/ssl-key": "key", "file/ssl-cert": "cert", "crypto/csr": "csr" };

const named = (path: string) => ({ name: path.split("/").at(-1), partition: path.split("/")[1], fullPath: path });
const pathOf = (segment: string) => fullPath(decodeURIComponent(segment).replaceAll("~", "/"));

function stats(resource: string, values: Record<string, string>) {
  const entries = Object.fromEntries(Object.entries(values).map(([name, description]) => [name, { description }]));
  return { entries: { [`https://localhost/mgmt/tm/${resource}/0`]: { nestedStats: { entries } } } };
}

/** iControl REST: gives the JSON for one request, or throws a `Refusal`. */
export function restOf(unit) {
  const { config, faults, switches, tokens, credential, ha } = unit;

  function logIn({ username, password, loginProviderName = "tmos" }) {
    if (faults.restartingLogins > 0) {
      faults.restartingLogins--;
      throw new Refusal(switches.restartingStatus, "Configuration Utility restarting...");
    }
    if (username !== credential.username || password !== credential.password || loginProviderName !== "tmos") {
      throw new Refusal(401, "Authentication failed.");
    }
    if (tokens.size >= MOST_TOKENS) throw new Refusal(400, `user ${username} has reached maximum active login tokens`);
    const token = randomBytes(13).toString("hex").toUpperCase();
    tokens.set(token, Date.now() + 1_200_000);
    return { username, token: { token, name: token, timeout: 1200 } };
  }

  function describe(kind: string, path: string) {
    const pem = config.get(kind, path);
    if (kind === "csr") return { name: path, fullPath: path };
    if (kind === "key") return { ...named(path), keyType: isRsa(pem) ? "rsa-private" : "ec-private" };
    return { ...named(path), expirationDate: Date.parse(new X509Certificate(pem).validTo) / 1000 };
  }

  function profile(path: string) {
    const { certKeyChain, ...settings } = config.get("profile", path);
    const link = (kind: string, name: string) => ({
      link: `https://localhost/mgmt/tm/sys/file/${kind}/${name.replaceAll("/", "~")}`,
    });
    const entries = config.entries(path).map(({ chain, ...entry }) => ({
      ...entry,
      ...(chain !== "none" && { chain }),
      certReference: link("ssl-cert", entry.cert),
      keyReference: link("ssl-key", entry.key),
    }));
    const { cert, key } = entries[0];
    return {
      ...named(path),
      ...settings,
      cert,
      key,
      inheritCertkeychain: String(!certKeyChain),
      certKeyChain: entries,
    };
  }

  function upload([name], bytes: Buffer, { headers }) {
    const [, first, last] = /^(\d+)-(\d+)\/(\d+)$/.exec(headers["content-range"] ?? "") ?? [];
    if (last - first + 1 !== bytes.length) throw new Refusal(400, "Content-Range header is missing or invalid");
    if (!/^\w[\w.-]*$/.test(name)) throw new Refusal(400, "Invalid file name");
    const localFilePath = `/var/config/rest/downloads/${name}`;
    const before = first === "0" ? Buffer.alloc(0) : readFileSync(unit.shell.onBox(localFilePath));
    unit.shell.write(localFilePath, Buffer.concat([before, bytes]));
    return { localFilePath };
  }

  function installCert(_, body) {
    const file = body["from-local-file"] ?? body.fromLocalFile;
    if (body.command !== "install" || !file) throw new Refusal(400, "Found invalid JSON body in the request.");
    if (!existsSync(unit.shell.onBox(file))) throw new Refusal(400, `01070712:3: file (${file}) expected to exist.`);
    config.installCert(fullPath(body.name, body.partition), readFileSync(unit.shell.onBox(file), "utf8"));
    return body;
  }

  async function bash(_, { command, utilCmdArgs = "" }) {
    if (faults.applianceMode)
      throw new Refusal(400, "Operation is not allowed on component /util/bash in Appliance mode.");
    const script = /^-c '([^']*)'$/.exec(utilCmdArgs)?.[1];
    if (command !== "run" || script === undefined) throw new Refusal(400, "quotes are not balanced");
    const commandResult = faults.silentShell ? "" : await unit.shell.run(script);
    return { kind: "tm:util:bash:runstate", command, utilCmdArgs, ...(commandResult && { commandResult }) };
  }

  function groups(_, __, { url }) {
    const members = url.includes("expandSubcollections=true") && {
      items: ha?.members.map((name) => named(`/Common/${name}`)),
    };
    const group = (name: string, type: string, autoSync: boolean) => ({
      ...named(`/Common/${name}`),
      type,
      autoSync: autoSync ? "enabled" : "disabled",
      devicesReference: { isSubcollection: true, ...members },
    });
    const trust = group("device_trust_group", "sync-only", true);
    return { items: ha ? [trust, group(ha.group, "sync-failover", ha.autoSync)] : [trust] };
  }

  function sync(_, { command, utilCmdArgs }) {
    const group = /^config-sync to-group (\S+)$/.exec(utilCmdArgs)?.[1] ?? "";
    if (command !== "run" || !ha || fullPath(group) !== fullPath(ha.group)) {
      throw new Refusal(400, `01070734:3: Configuration error: Device group (${group}) not found in device group sync`);
    }
    unit.sync();
    return { kind: "tm:cm:runstate" };
  }

  const objects = "tm/sys/(file/ssl-key|file/ssl-cert|crypto/csr)";
  const routes = {
    "DELETE shared/authz/tokens/(\\w+)": ([token]) => void tokens.delete(token),
    "PATCH shared/authz/tokens/(\\w+)": ([token], { timeout }) => {
      if (!(timeout <= 36_000)) throw new Refusal(406, "Maximum timeout is 36000 seconds");
      tokens.set(token, Date.now() + timeout * 1000);
    },
    "POST shared/file-transfer/uploads/(.+)": upload,
    "POST tm/util/bash": bash,
    "GET tm/cm/device": () => ({
      items: (ha?.members ?? [unit.name]).map((name) => ({
        ...named(`/Common/${name}`),
        selfDevice: String(name === unit.name),
        version: unit.version,
      })),
    }),
    "GET tm/cm/device-group": groups,
    "GET tm/cm/failover-status": () => stats("cm/failover-status", { status: ha?.state ?? "ACTIVE" }),
    "GET tm/cm/sync-status": () => stats("cm/sync-status", { status: ha?.status ?? "Standalone" }),
    "POST tm/cm": sync,
    "POST tm/sys/config": (_, { command }) => {
      if (command !== "save") throw new Refusal(400, "Found invalid JSON body in the request.");
      unit.save();
      return { kind: "tm:sys:config:savestate", command };
    },
    "GET tm/sys/provision": () => ({
      items: ["ltm", "gtm"].map((name) => ({ name, level: unit.modules.includes(name) ? "nominal" : "none" })),
    }),
    "GET tm/sys/httpd": () => Object.fromEntries(Object.entries(config.httpd).filter(([, path]) => path !== "none")),
    "PATCH tm/sys/httpd": (_, body) => unit.setHttpd(body),
    "POST tm/sys/crypto/key": async (_, body) =>
      config.add("key", fullPath(body.name, body.partition), await newKey(body)),
    "POST tm/sys/crypto/csr": (_, body) => config.addCsr(fullPath(body.name, body.partition), body),
    "POST tm/sys/crypto/cert": installCert,
    [`GET ${objects}`]: ([kind]) => {
      const items = [...config[KINDS[kind]].keys()].map((path) => describe(KINDS[kind], path));
      return items.length > 0 ? { items } : {};
    },
    [`GET ${objects}/([^/]+)`]: ([kind, name]) => describe(KINDS[kind], pathOf(name)),
    [`DELETE ${objects}/([^/]+)`]: ([kind, name]) => config.remove(KINDS[kind], pathOf(name)),
    "GET tm/ltm/profile/client-ssl": () => ({ items: [...config.profile.keys()].map(profile) }),
    "GET tm/ltm/profile/client-ssl/([^/]+)": ([name]) => profile(pathOf(name)),
    "PATCH tm/ltm/profile/client-ssl/([^/]+)": ([name], body) => {
      config.patchProfile(pathOf(name), body);
      return profile(pathOf(name));
    },
  };

  return async (request, bytes: Buffer) => {
    const path = request.url.split("?")[0];
    const line = `${request.method} ${path.replace(/^\/mgmt\//, "")}`;
    const json = () => {
      if (bytes.length === 0) return {};
      if (request.headers["content-type"] !== "application/json") throw new Refusal(415, "Found invalid content-type.");
      return JSON.parse(bytes.toString());
    };
    if (line === "POST shared/authn/login") return logIn(json());
    const token = request.headers["x-f5-auth-token"];
    if (!token) throw new Refusal(401, "Authorization failed: no user authentication header or token detected.");
    if (!tokens.has(token)) throw new Refusal(401, "X-F5-Auth-Token does not exist.");
    if (tokens.get(token) <= Date.now()) {
      tokens.delete(token);
      throw new Refusal(401, "X-F5-Auth-Token has expired.");
    }
    if (faults.guest && request.method !== "GET" && !line.includes("authz/tokens")) {
      throw new Refusal(
        401,
        `Authorization failed: user=${credential.username} resource=${path} verb=${request.method}`,
      );
    }
    for (const [pattern, handle] of Object.entries(routes)) {
      const match = new RegExp(`^${pattern}$`).exec(line);
      if (match) return handle(match.slice(1), handle === upload ? bytes : json(), request);
    }
    throw new Refusal(404, `Public URI path not registered: ${path}`);
  };
}
