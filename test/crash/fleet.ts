import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { vi } from "vitest";
import { parseConfig } from "../../lib/config/config.js";
import { openEngine } from "../../lib/engine/engine.js";
import { ssmDocument } from "../../lib/platforms/linux/ssm/document.js";
import { scan } from "../../lib/rotation/collection.js";
import { accountSecretName } from "../../lib/secrets/names.js";
import { openStore } from "../../lib/store/registry.js";
import { startCaProxy } from "../lab/ca-proxy.js";
import { startDynamodb } from "../lab/dynamodb.js";
import { startF5 } from "../lab/f5/f5.js";
import { startLab } from "../lab/lab.js";
import { startLighthouse } from "../lab/lighthouse/simulator.js";
import { startNginx } from "../lab/nginx.js";
import { startPanos } from "../lab/panos/simulator.js";
import { startSecretsManager } from "../lab/secrets-manager.js";
import { startSsm } from "../lab/ssm.js";
import { served } from "../lab/tls-client.js";
import { startVictims } from "./victims.js";

export const FULL = process.env.CERTWHEEL_CRASH === "full";
export const PLATFORMS = ["linux-ssh", "linux-ssm", "panos", "f5-management", "f5-client-ssl", "lighthouse"];

/** Any shorter, and a busy machine makes a worker lose its leases before it is frozen. */
const SHORT_LEASE_SECONDS = 5;
const name = (platform) => `${platform}.example.com`;

/** One asset of every platform, each on a device of its own, and all freshly rotated. */
export async function startFleet(store) {
  const dir = mkdtempSync(join(tmpdir(), "certwheel-crash-"));
  const running = [];
  const kept = async (starting) => {
    const server = await starting;
    running.unshift(server);
    return server;
  };
  const stop = async () => {
    for (const server of running) await server.stop();
    vi.unstubAllEnvs();
    rmSync(dir, { recursive: true, force: true });
  };
  try {
    const instances = [{ id: "i-0123456789abcdef0", tags: { Name: name("linux-ssm") } }];
    const ssm = await kept(startSsm({ instances, documents: { linux: ssmDocument } }));
    const secrets = await kept(startSecretsManager());
    const dynamodb = await kept(startDynamodb());
    await dynamodb.createTables("crash");
    const env = { ...dynamodb.env, AWS_ENDPOINT_URL_SSM: ssm.url, AWS_ENDPOINT_URL_SECRETS_MANAGER: secrets.url };
    for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
    const victims = await startVictims();
    // The victims are stopped first, while what they talk to is still there.
    return { ...(await assemble(store, dir, kept, secrets, victims).finally(() => kept(victims))), stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

async function assemble(store, dir, kept, secrets, victims) {
  const [lab, instance, panos, management, clientSsl, lighthouse] = await Promise.all(
    [
      // With no authorization reused, every order goes through DNS.
      startLab({ dir, hosts: [name("linux-ssh")], pebble: { env: { PEBBLE_AUTHZREUSE: "0" } } }),
      startNginx({ dir: join(dir, "hosts"), sites: [{ name: name("linux-ssm") }] }),
      startPanos({ dir }),
      startF5({ dir }),
      startF5({ dir, ha: {}, bindings: [{ name: "www", keys: ["ec"] }] }),
      startLighthouse({ dir }),
    ].map(kept),
  );
  const proxy = await kept(startCaProxy(lab.pebble, { neverReuse: true }));
  secrets.set(accountSecretName("crash", proxy.directory));
  const sites = { "linux-ssh": lab.nginx.sites[0], "linux-ssm": instance.sites[0] };
  const appliances = { panos, "f5-management": management, "f5-client-ssl": clientSsl, lighthouse };
  const rows = {
    "linux-ssh": lab.assets[0],
    "linux-ssm": { host_platform: "Ubuntu", verify_address: sites["linux-ssm"].verifyAddress },
    panos: panos.asset(name("panos")),
    "f5-management": management.asset(name("f5-management")),
    "f5-client-ssl": clientSsl.asset(name("f5-client-ssl"), { binding: "www" }),
    lighthouse: { ...lighthouse.asset(name("lighthouse")), key_type: "rsa2048" },
  };
  const assets = PLATFORMS.map((platform) => ({
    key_type: "ec256",
    ...rows[platform],
    system_name: name(platform),
    profile: platform,
  }));
  await lab.bind.delegate(assets.slice(1).map(({ system_name }) => system_name));

  /** While the file `stall` exists, a Linux host stops between its switch and its reload. With `refuse`, it fails there. */
  const flag = (what) => join(dir, what);
  const check = (platform) =>
    `while [ -e ${flag("stall")} ]; do touch ${flag(`stalled-${platform}`)}; sleep 0.05; done; ` +
    `[ ! -e ${flag("refuse")} ] && ${sites[platform].check}`;
  const config = structuredClone(lab.config);
  const { credential, ...files } = config.profiles.web;
  config.profiles = {
    "linux-ssh": { ...files, credential, check: check("linux-ssh") },
    "linux-ssm": { ...files, document: "linux", check: check("linux-ssm"), reload: instance.reload },
  };
  for (const [platform, { credential, profile }] of Object.entries(appliances)) {
    writeFileSync(join(dir, platform), credential.password);
    config.credentials[platform] = {
      username: credential.username,
      password: `file:${platform}`,
      hosts: ["127.0.0.1"],
    };
    config.profiles[platform] = { ...profile, credential: platform };
  }
  config.certificate_authorities.lets_encrypt.directory = proxy.directory;
  if (store === "dynamodb") config.store = { type: "dynamodb", name: "crash" };
  // On SQLite a lease that had to expire would outlast the test.
  config.lease_seconds = 3600;

  const parsed = parseConfig(config, { directory: dir });
  const engine = await openEngine(parsed);
  const reader = await openStore(parsed.settings.store, dir);
  await kept({ stop: () => Promise.all([engine.close(), reader.close()]) });
  for (const asset of assets) await engine.saveAsset(asset);
  const started = Date.now();
  const failed = (await engine.run()).results.filter(({ status }) => status !== "rotated");
  if (failed.length > 0) throw new Error(`The first rotation failed: ${JSON.stringify(failed)}`);

  async function stored(collection) {
    const found = [];
    for await (const item of scan(reader, collection)) found.push(item);
    return found;
  }
  return {
    ...{ store, lab, proxy, sites, appliances, assets, engine, flag, stored, name },
    /** How long this machine takes to rotate them all. */
    rotationMs: Date.now() - started,
    secrets: [
      ...Object.values(appliances).map(({ credential }) => credential.password),
      lab.bind.tsig.secret,
      readFileSync(lab.sshd.privateKeyPath, "utf8").split("\n")[3],
    ],
    served: (asset) => served(asset.verify_address, asset.system_name, lab.pebble.rootsPem),
    victim(orders, { shortLease = false } = {}) {
      const lease = shortLease ? { lease_seconds: SHORT_LEASE_SECONDS } : {};
      return victims.start({ config: { ...config, ...lease }, directory: dir, ...orders });
    },
    /** On DynamoDB a dead process's leases must run out. Their end is moved up, where SQLite's are left as they are. */
    async skipToExpiry() {
      if (store !== "dynamodb") return;
      for (const { key, value, revision } of await stored("leases"))
        await reader.put("leases", key, { ...value, expires: Date.now() - 1 }, revision);
    },
    async leasesExpired() {
      const last = Math.max(0, ...(await stored("leases")).map(({ value }) => value.expires));
      await sleep(Math.max(0, last + 10 - Date.now()));
    },
  };
}
