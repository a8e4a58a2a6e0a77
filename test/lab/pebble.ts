import { mkdirSync, mkdtempSync, readFileSync, writeFileSync } from "node:fs";
import { get } from "node:https";
import { join, resolve } from "node:path";
import { text } from "node:stream/consumers";
import { startDaemon } from "./daemon.js";
import { accepts, freePort } from "./ports.js";
import { program } from "./programs.js";
import { writeSelfSigned } from "./self-signed.js";

export interface PebbleOptions {
  readonly dir: string;
  /** The name server that validation asks: the lab's BIND, or `host:port`. */
  readonly dns: string | { readonly address: string };
  /** Key id to base64url HMAC key. Makes external account binding required. */
  readonly eabKeys?: Record<string, string>;
  /** `validityPeriod` is in seconds. An order that names no profile gets a random one. */
  readonly profiles?: Record<string, { description: string; validityPeriod: number; promoteCommonName?: boolean }>;
  readonly alternateRoots?: number;
  readonly env?: Record<string, string>;
  /** Further keys of Pebble's own config. */
  readonly config?: Record<string, unknown>;
}

export type Pebble = Awaited<ReturnType<typeof startPebble>>;

const NINETY_DAYS = 90 * 86_400;

function fetchText(url: string, ca: string): Promise<string> {
  return new Promise((resolve, reject) => {
    get(url, { ca, agent: false, headers: { "user-agent": "certwheel-lab" } }, (reply) =>
      text(reply).then((body) => (reply.statusCode === 200 ? resolve(body) : reject(new Error(body))), reject),
    ).on("error", reject);
  });
}

export async function startPebble({ dir, dns, eabKeys, profiles, alternateRoots = 0, env, config }: PebbleOptions) {
  mkdirSync(dir, { recursive: true });
  const home = mkdtempSync(resolve(dir, "pebble-"));
  const [port, managementPort] = [await freePort(), await freePort()];
  const tls = { certPath: join(home, "tls.pem"), keyPath: join(home, "tls.key") };
  await writeSelfSigned("127.0.0.1", tls);
  const pebble = {
    listenAddress: `127.0.0.1:${port}`,
    managementListenAddress: `127.0.0.1:${managementPort}`,
    certificate: tls.certPath,
    privateKey: tls.keyPath,
    httpPort: 1,
    tlsPort: 1,
    retryAfter: { authz: 0, order: 0 },
    keyAlgorithm: "ecdsa",
    externalAccountBindingRequired: eabKeys !== undefined,
    externalAccountMACKeys: eabKeys,
    profiles: profiles ?? { default: { description: "Ninety days", validityPeriod: NINETY_DAYS } },
    // For versions without profiles.
    certificateValidityPeriod: NINETY_DAYS,
    ...config,
  };
  writeFileSync(join(home, "pebble.json"), JSON.stringify({ pebble }));
  const daemon = await startDaemon(await program("pebble"), {
    args: ["-config", join(home, "pebble.json"), "-dnsserver", typeof dns === "string" ? dns : dns.address],
    env: { PEBBLE_VA_NOSLEEP: "1", PEBBLE_CHAIN_LENGTH: "3", PEBBLE_ALTERNATE_ROOTS: `${alternateRoots}`, ...env },
    logPath: join(home, "pebble.log"),
    ready: async (log) => log.includes("Listening on") && (await accepts(port)) && accepts(managementPort),
  });

  try {
    const directory = `https://127.0.0.1:${port}/dir`;
    const managementUrl = `https://127.0.0.1:${managementPort}`;
    const directoryRootsPem = readFileSync(tls.certPath, "utf8");
    const roots = await Promise.all(
      Array.from({ length: alternateRoots + 1 }, (_, n) => fetchText(`${managementUrl}/roots/${n}`, directoryRootsPem)),
    );
    const { renewalInfo, meta } = JSON.parse(await fetchText(directory, directoryRootsPem));
    const rootsPath = join(home, "roots.pem");
    writeFileSync(rootsPath, roots.join(""));
    const count = (pattern: RegExp) => daemon.log().match(pattern)?.length ?? 0;
    return {
      ...daemon,
      directory,
      managementUrl,
      directoryRootsPath: tls.certPath,
      directoryRootsPem,
      rootsPath,
      rootsPem: roots.join(""),
      /** Each root alone, the default chain's first. */
      roots,
      /** A distribution's older Pebble has neither. */
      supports: { renewalInfo: renewalInfo !== undefined, profiles: meta?.profiles !== undefined },
      issued: () => count(/Issued certificate serial/g),
      orders: () => count(/Added order "/g),
      accounts: () => count(/There are now \d+ accounts in memory/g),
    };
  } catch (error) {
    await daemon.stop();
    throw error;
  }
}
