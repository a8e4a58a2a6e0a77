import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { existsSync, mkdirSync, mkdtempSync } from "node:fs";
import { resolve } from "node:path";
import { createServer } from "node:tls";
import { freePort } from "../ports.js";
import { Configuration, fullPath, Refusal } from "./configuration.js";
import { startHttpd } from "./httpd.js";
import { programsOf } from "./programs.js";
import { startShell } from "./shell.js";

/** What no source confirms. */
export const SWITCHES = {
  /** Otherwise httpd sends only the leaf, unless it has a chain file. */
  chainFromCertFile: true,
  /** A restart leaves processes on the port, and httpd starts only once they are killed. */
  restartLeavesProcesses: false,
  tokensSurviveRestart: true,
  /** A change of `sys httpd` is part of what a group syncs. */
  httpdSettingSyncs: false,
  /** A change of `sys httpd` is refused unless its files exist. */
  httpdChecksFiles: false,
  /** `inheritCertkeychain` decides whether a profile inherits. Otherwise it only reports it. */
  inheritFlagWritable: false,
  /** A profile must have an RSA entry. */
  requiresRsa: false,
  /** The links in an entry that was read may be sent back. */
  takesReferences: true,
  /** `tmsh list` of an absent key or CSR prints nothing and succeeds. */
  listsAbsentQuietly: true,
  inUseStatus: 400,
  restartingStatus: 503,
};

export const OTHER_SWITCHES = {
  ...Object.fromEntries(Object.entries(SWITCHES).map(([name, value]) => [name, !value])),
  inUseStatus: 409,
  restartingStatus: 401,
};

export interface F5Options {
  readonly dir: string;
  readonly name?: string;
  readonly version?: string;
  /** Client-ssl profiles. Each has its own self-signed RSA pair, or those of `keys`; with `[]` it inherits. */
  readonly bindings?: readonly (string | { name: string; keys?: ("rsa" | "ec")[]; parent?: string })[];
  /** Makes it a member of a sync-failover group. */
  readonly ha?: { state?: string; status?: string; autoSync?: boolean };
  readonly switches?: Partial<typeof SWITCHES>;
}

export interface F5Faults {
  /** With this certificate, httpd `fails` to start, or `dies` after saying that it has. */
  httpd?: (certificate: string) => "fails" | "dies" | undefined;
  /** tmsh commands that fail. */
  tmsh?: RegExp;
  /** Runs before each request, and may throw a `Refusal`. */
  before?: (request) => unknown;
  /** The request is carried out, and its connection cut. */
  dropAnswer?: (request) => boolean;
  restartingLogins?: number;
  failedSync?: boolean;
  guest?: boolean;
  applianceMode?: boolean;
  /** The shell answers with no output, having run nothing. */
  silentShell?: boolean;
}

/** Shared by the simulators of one process, since RSA keys are slow to make. */
const factoryPairs = new Map();

export type F5 = Awaited<ReturnType<typeof startF5>>;

/** A BIG-IP: iControl REST behind its httpd, a shell, and a virtual server for each client-ssl profile. */
export async function startF5(options: F5Options) {
  const { name = "bigip1.example.com", version = "17.1.1" } = options;
  mkdirSync(options.dir, { recursive: true });
  const switches = { ...SWITCHES, ...options.switches };
  const faults: F5Faults = {};
  const members = ["bigip1.example.com", "bigip2.example.com"];
  const ha = options.ha && { group: "failover", members, state: "ACTIVE", status: "In Sync", ...options.ha };
  const virtuals = new Map();

  function served(path: string) {
    const entries = config.entries(path).filter(({ usage }) => usage !== "CA");
    return {
      key: entries.map(({ key }) => config.get("key", key)),
      cert: entries.map(({ cert, chain }) => config.get("cert", cert) + (config.cert.get(chain) ?? "")),
    };
  }
  function changed() {
    for (const [path, { server }] of virtuals) server.setSecureContext(served(path));
    if (ha?.status === "In Sync") ha.status = "Changes Pending";
    if (ha?.autoSync) unit.sync();
  }
  const config = new Configuration(mkdtempSync(resolve(options.dir, "f5-")), switches, changed);

  const unit = {
    ...{ name, version, switches, faults, ha, config },
    credential: { username: "certwheel", password: "f5 pa$$&'word\"" },
    modules: ["ltm"],
    tokens: new Map(),
    requests: [],
    sleepers: [],
    /** The configuration on disk, and the one that the peer has. */
    saved: undefined,
    peer: undefined,
    save() {
      unit.saved = config.snapshot();
    },
    sync() {
      if (ha.status === "Disconnected") return;
      ha.status = faults.failedSync ? "Sync Failure" : "In Sync";
      if (!faults.failedSync) unit.peer = config.snapshot();
    },
    setHttpd(paths) {
      const missing = Object.values(paths).find((path) => path !== "none" && !existsSync(unit.shell.onBox(path)));
      if (missing && switches.httpdChecksFiles) throw new Refusal(400, `01070920:3: file ${missing} does not exist`);
      Object.assign(config.httpd, paths);
      if (switches.httpdSettingSyncs) changed();
    },
  };

  async function addPair(path: string, kind: string) {
    if (!factoryPairs.has(path))
      factoryPairs.set(path, await config.selfSigned("localhost.localdomain", `${kind}-private`));
    const { key, cert } = factoryPairs.get(path);
    config.add("key", `${path}.key`, key);
    config.add("cert", `${path}.crt`, cert);
    return { name: path.split("/").at(-1), cert: `${path}.crt`, key: `${path}.key`, chain: "none", usage: "SERVER" };
  }
  config.add("profile", "/Common/clientssl", {
    ciphers: "DEFAULT",
    certKeyChain: [await addPair("/Common/default", "rsa")],
  });
  for (const binding of options.bindings ?? []) {
    const { name, keys = ["rsa"], parent = "clientssl" } = typeof binding === "string" ? { name: binding } : binding;
    const path = fullPath(name);
    config.partitions.add(path.split("/")[1]);
    const list = await Promise.all(keys.map((kind) => addPair(`${path}-${kind}`, kind)));
    const settings = { defaultsFrom: fullPath(parent), ciphers: "ECDHE:!SHA1", sniDefault: "true" };
    config.add("profile", path, { ...settings, certKeyChain: list.length > 0 ? list : undefined });
    const server = createServer(served(path), (socket) =>
      socket
        .on("error", () => {})
        .end()
        .resume(),
    );
    const port = await freePort();
    await once(server.listen(port, "127.0.0.1"), "listening");
    virtuals.set(path, { server, address: `127.0.0.1:${port}` });
  }

  const first = await config.selfSigned("localhost.localdomain", "ec-private");
  unit.shell = await startShell(programsOf(unit));
  unit.shell.write(config.httpd.sslCertfile, first.cert);
  unit.shell.write(config.httpd.sslCertkeyfile, first.key, 0o600);
  unit.httpd = await startHttpd(unit);
  unit.save();
  unit.peer = config.snapshot();
  if (ha) ha.status = options.ha.status ?? "In Sync";

  return Object.assign(unit, {
    address: unit.httpd.address,
    profile: {},
    asset: (system_name: string, { binding }: { binding?: string } = {}) => ({
      system_name,
      host_platform: "f5",
      os_version: version,
      address: unit.httpd.address,
      verify_address: binding ? virtuals.get(fullPath(binding)).address : unit.httpd.address,
      device_fingerprint: new X509Certificate(first.cert).fingerprint256.replaceAll(":", "").toLowerCase(),
      ...(binding && { binding }),
    }),
    /** Ends every long `sleep` on the box, as if its time had passed. */
    elapse() {
      for (const wake of unit.sleepers.splice(0)) wake();
    },
    lapseTokens() {
      for (const token of unit.tokens.keys()) unit.tokens.set(token, 0);
    },
    async stop() {
      for (const { server } of virtuals.values()) server.close();
      await unit.shell.stop();
      await unit.httpd.stop();
    },
  });
}
