import { mkdirSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { type AssetInput, assetSchema, namesOf } from "../../lib/inventory/asset.js";
import { startAppliances } from "./appliances.js";
import { type BindOptions, startBind } from "./bind.js";
import { startNginx } from "./nginx.js";
import { type PebbleOptions, startPebble } from "./pebble.js";
import { unpackPrograms } from "./programs.js";
import { type SshdOptions, startSshd } from "./sshd.js";
import { served } from "./tls-client.js";

export type LabHost = string | ({ readonly name: string } & Partial<AssetInput>);

export const DEFAULT_FLEET: readonly LabHost[] = [
  "web1.example.com",
  { name: "web2.example.com", key_type: "ec256" },
  { name: "shop.example.com", key_type: "ec384", subject_alternative_name: ["www.example.com", "pay.example.com"] },
  { name: "apps.example.com", key_type: "ec256", subject_alternative_name: ["*.apps.example.com"] },
];

export interface LabOptions {
  readonly dir: string;
  readonly hosts?: readonly LabHost[];
  /** Adds a simulated PAN-OS firewall, F5 and Lighthouse. */
  readonly appliances?: boolean;
  readonly bind?: Omit<BindOptions, "dir">;
  readonly pebble?: Omit<PebbleOptions, "dir" | "dns">;
  readonly sshd?: Omit<SshdOptions, "dir">;
}

export type Lab = Awaited<ReturnType<typeof startLab>>;

function toCsv(rows: Record<string, unknown>[]) {
  const columns = [...new Set(["system_name", "host_platform", ...rows.flatMap(Object.keys)])];
  const cell = (value: unknown) => [value ?? ""].flat().join(" ");
  const quote = (text: string) => (/[",\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text);
  const lines = [columns, ...rows.map((row) => columns.map((column) => quote(cell(row[column]))))];
  return lines.map((line) => `${line.join(",")}\n`).join("");
}

/** A CA, its DNS and a fleet of nginx sites behind one sshd, with the config and inventory that describe them. */
export async function startLab(options: LabOptions) {
  const dir = resolve(options.dir);
  const servers = join(dir, "servers");
  const hostsDir = join(dir, "hosts");
  const configPath = join(dir, "certwheel.config.json");
  const rootsPath = join(dir, "roots.pem");
  const inventoryPath = join(dir, "inventory.csv");
  const hosts = (options.hosts ?? DEFAULT_FLEET).map((host) => (typeof host === "string" ? { name: host } : host));
  mkdirSync(dir, { recursive: true });
  // Its presence says that the lab is ready.
  rmSync(inventoryPath, { force: true });

  const running: { stop(): Promise<void> }[] = [];
  const stop = async () => void (await Promise.all(running.map((server) => server.stop())));
  const kept = <T extends (typeof running)[number]>(server: T) => {
    running.push(server);
    return server;
  };
  try {
    // What cannot be unpacked may be on PATH; if not, starting it says so.
    await unpackPrograms(["pebble", "bind", "openssh", "nginx"]).catch((error) => console.error(error.message));
    const bind = kept(await startBind({ dir: servers, ...options.bind }));
    const pebble = kept(await startPebble({ dir: servers, dns: bind, ...options.pebble }));
    const sshd = kept(await startSshd({ dir: servers, ...options.sshd }));
    const nginx = kept(await startNginx({ dir: hostsDir, sites: hosts }));
    const appliances = options.appliances ? await startAppliances(servers, kept) : undefined;

    const hostRows = hosts.map(({ name, ...fields }) => ({
      system_name: name,
      host_platform: "linux",
      address: sshd.address,
      verify_address: nginx.site(name).verifyAddress,
      profile: "web",
      ...fields,
    }));
    const rows = [...hostRows, ...(appliances?.rows ?? [])];
    const verifyAddressOf = (name: string) =>
      appliances?.rows.find((row) => row.system_name === name)?.verify_address ?? nginx.site(name).verifyAddress;
    const assets = rows.map((row) => assetSchema.parse(row));
    await bind.delegate(assets.flatMap(namesOf));

    const config = {
      store: { type: "sqlite", path: "state/certwheel.db" },
      certificate_authorities: {
        lets_encrypt: {
          directory: pebble.directory,
          email: "pki@example.com",
          accept_terms: true,
          directory_roots: pebble.directoryRootsPath,
          roots: rootsPath,
        },
      },
      dns: { resolvers: [bind.address], check: "resolvers", zones: [bind.zoneConfig()] },
      credentials: {
        web: {
          username: sshd.username,
          private_key: `file:${sshd.privateKeyPath}`,
          hosts: ["127.0.0.1", ...(options.sshd?.hosts ?? [])],
        },
        ...appliances?.credentials,
      },
      profiles: {
        web: {
          credential: "web",
          cert_path: join(hostsDir, "{system_name}/fullchain.pem"),
          key_path: join(hostsDir, "{system_name}/key.pem"),
          check: nginx.check,
          reload: nginx.reload,
          verify_timeout_seconds: 30,
        },
        ...appliances?.profiles,
      },
    };
    writeFileSync(configPath, `${JSON.stringify(config, null, 2)}\n`);
    writeFileSync(rootsPath, pebble.rootsPem);
    writeFileSync(`${inventoryPath}.new`, toCsv(rows));
    renameSync(`${inventoryPath}.new`, inventoryPath);

    return {
      dir,
      bind,
      pebble,
      sshd,
      nginx,
      appliances: appliances?.simulators,
      assets,
      config,
      configPath,
      rootsPath,
      inventoryPath,
      /** What a host serves now, judged against the CA's roots. */
      served: (name: string, servername = name) => served(verifyAddressOf(name), servername, pebble.rootsPem),
      stop,
    };
  } catch (error) {
    await stop();
    throw error;
  }
}
