import { randomBytes } from "node:crypto";
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import Database from "libsql";
import { startDaemon } from "./daemon.js";
import { fromZoneFile } from "./dns/simulator.js";
import { accepts, freePort } from "./ports.js";
import { program } from "./programs.js";

const SCHEMAS = ["share/pdns-backend-sqlite3/schema", "share/doc/pdns-backend-sqlite3", "share/doc/pdns"];

function findIn(folders: string[], name: string) {
  const has = (folder: string) => {
    try {
      return readdirSync(folder).includes(name);
    } catch {
      return false;
    }
  };
  return folders.find(has);
}

/** PowerDNS Authoritative on SQLite, with everything that would make it call out switched off. */
export async function startPowerDns({ dir, zones }: { dir: string; zones: readonly string[] }) {
  const server = await program("pdns_server");
  mkdirSync(dir, { recursive: true });
  const home = mkdtempSync(resolve(dir, "pdns-"));
  const [port, apiPort] = [await freePort(), await freePort()];
  const apiKey = randomBytes(16).toString("hex");
  const keyPath = join(home, "api.key");
  writeFileSync(keyPath, apiKey, { mode: 0o600 });

  const prefix = dirname(dirname(server.path));
  const schemas = findIn(
    SCHEMAS.map((folder) => join(prefix, folder)),
    "schema.sqlite3.sql",
  );
  if (!schemas) throw new Error(`PowerDNS's SQLite schema is not under ${prefix}. Install pdns-backend-sqlite3.`);
  const database = new Database(join(home, "zones.db"));
  database.exec(readFileSync(join(schemas, "schema.sqlite3.sql"), "utf8"));
  database.close();
  const libraries = server.env.LD_LIBRARY_PATH?.split(":") ?? [];
  const modules = findIn(
    libraries.map((folder) => join(folder, "pdns")),
    "libgsqlite3backend.so",
  );

  const settings = {
    launch: "gsqlite3",
    ...(modules && { "module-dir": modules }),
    "gsqlite3-database": join(home, "zones.db"),
    "gsqlite3-pragma-synchronous": 0,
    "socket-dir": home,
    "local-address": "127.0.0.1",
    "local-port": port,
    "query-local-address": "127.0.0.1",
    api: "yes",
    "api-key": apiKey,
    webserver: "yes",
    "webserver-address": "127.0.0.1",
    "webserver-port": apiPort,
    "webserver-allow-from": "127.0.0.1",
    "security-poll-suffix": "",
    // Otherwise it takes the system's resolvers, for ALIAS records and the addresses of servers to notify.
    resolver: "127.0.0.1:1",
    "expand-alias": "no",
    "enable-lua-records": "no",
    primary: "no",
    secondary: "no",
    autosecondary: "no",
    "only-notify": "",
    "disable-axfr": "yes",
    "disable-syslog": "yes",
    guardian: "no",
    daemon: "no",
    "distributor-threads": 1,
    "cache-ttl": 0,
    "query-cache-ttl": 0,
    "negquery-cache-ttl": 0,
    "zone-cache-refresh-interval": 0,
    "default-soa-content": "ns.example.com hostmaster.example.com 0 60 60 3600 1",
    loglevel: 6,
  };
  const lines = Object.entries(settings).map(([key, value]) => `${key}=${value}\n`);
  writeFileSync(join(home, "pdns.conf"), lines.join(""));
  const daemon = await startDaemon(server, {
    args: [`--config-dir=${home}`],
    logPath: join(home, "pdns.log"),
    ready: async () => (await accepts(port)) && accepts(apiPort),
  });

  const url = `http://127.0.0.1:${apiPort}`;
  async function call(method: string, path: string, body?: unknown) {
    const reply = await fetch(`${url}/api/v1/servers/localhost/zones${path}`, {
      method,
      headers: { "x-api-key": apiKey },
      body: body === undefined ? undefined : JSON.stringify(body),
    });
    const text = await reply.text();
    if (!reply.ok) throw new Error(`PowerDNS answered ${reply.status}: ${text}`);
    return text && JSON.parse(text);
  }
  const addZone = (name: string, kind = "Native") =>
    call("POST", "", { name: `${name}.`, kind, nameservers: kind === "Slave" ? [] : ["ns.example.com."] });
  try {
    for (const zone of zones) await addZone(zone);
  } catch (error) {
    await daemon.stop();
    throw error;
  }

  const sets = async (zone = zones[0]) => (await call("GET", `/${zone}.`)).rrsets;
  return {
    ...daemon,
    port,
    address: `127.0.0.1:${port}`,
    addZone,
    sets,
    zoneConfig: (name = zones[0]) => ({ name, provider: "powerdns", api_url: url, api_key: `file:${keyPath}` }),
    /** Someone else's record, in the first zone. `content` is in zone-file form. */
    plant: (name: string, type: string, content: string, disabled = false) =>
      call("PATCH", `/${zones[0]}.`, {
        rrsets: [{ name: `${name}.`, type, ttl: 300, changetype: "REPLACE", records: [{ content, disabled }] }],
      }),
    allTxt: async (zone = zones[0]) =>
      (await sets(zone))
        .filter(({ type }) => type === "TXT")
        .flatMap(({ name, records }) =>
          records.map(({ content }) => ({ name: name.slice(0, -1), value: fromZoneFile(content) })),
        ),
  };
}
