import { randomInt, X509Certificate } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, readFileSync } from "node:fs";
import type { IncomingMessage, RequestListener } from "node:http";
import { createServer } from "node:https";
import type { Socket } from "node:net";
import { join, resolve } from "node:path";
import { text } from "node:stream/consumers";
import { freePort } from "../ports.js";
import { writeSelfSigned } from "../self-signed.js";
import { Api, refusalXml } from "./api.js";
import { fields } from "./certificates.js";
import { DEVICE, entry, State, SWITCHES, type Switches, SYSTEM } from "./state.js";
import { ensure, Refusal, select, textAt } from "./tree.js";

export interface PanosOptions {
  readonly dir: string;
  /** SSL/TLS service profiles, each used by a GlobalProtect portal that is served on a port of its own. */
  readonly bindings?: readonly string[];
  /** Where the bindings are. Default: shared. */
  readonly vsys?: string;
  /** The management interface's profile, which may be one of `bindings`. Default: none, as from the factory. */
  readonly managementProfile?: string;
  readonly panorama?: boolean;
  readonly version?: string;
  readonly username?: string;
  readonly password?: string;
  readonly switches?: Partial<Switches>;
  readonly commitMs?: number;
  readonly restartMs?: number;
}

export type Panos = Awaited<ReturnType<typeof startPanos>>;
type Pair = { key: string; cert: string };

async function selfSigned(dir: string): Promise<Pair> {
  mkdirSync(dir, { recursive: true });
  const home = mkdtempSync(resolve(dir, "panos-"));
  const paths = { certPath: join(home, "cert.pem"), keyPath: join(home, "key.pem") };
  await writeSelfSigned("pa-vm.invalid", paths);
  return { key: readFileSync(paths.keyPath, "utf8"), cert: readFileSync(paths.certPath, "utf8") };
}

async function paramsOf(request: IncomingMessage): Promise<Record<string, string>> {
  const body = await text(request);
  const params = Object.fromEntries(new URL(request.url ?? "", "https://device").searchParams);
  const boundary = /^multipart\/form-data; *boundary=(.+)$/.exec(request.headers["content-type"] ?? "")?.[1];
  if (!boundary) return { ...params, ...Object.fromEntries(new URLSearchParams(body)) };
  for (const part of body.split(`--${boundary}`)) {
    const [, name, value] = /; name="([^"]+)".*?\r\n\r\n(.*)\r\n$/s.exec(part) ?? [];
    if (name) params[name] = value;
  }
  return params;
}

async function listen(handler: RequestListener) {
  const server = createServer(handler);
  const sockets = new Set<Socket>();
  let [serving, downUntil] = ["", 0];
  server.prependListener("connection", (socket: Socket) => {
    sockets.add(socket.on("close", () => sockets.delete(socket)));
    if (Date.now() < downUntil) setImmediate(() => socket.destroy());
  });
  const port = await freePort();
  await once(server.listen(port, "127.0.0.1"), "listening");
  const drop = (ms: number) => {
    downUntil = Date.now() + ms;
    for (const socket of sockets) socket.destroy();
  };
  return {
    address: `127.0.0.1:${port}`,
    drop,
    /** Says whether it replaced another pair. */
    serve(pair: Pair | undefined) {
      const before = serving;
      serving = `${pair?.cert}${pair?.key}`;
      if (serving === before) return false;
      try {
        server.setSecureContext(pair ?? {});
      } catch {
        // A commit does not check the pair, and a mismatched one serves nothing.
        server.setSecureContext({});
      }
      return before !== "";
    },
    async stop() {
      const closed = new Promise((done) => server.close(done));
      drop(0);
      await closed;
    },
  };
}

function configure(state: State, { bindings = [], vsys, managementProfile }: PanosOptions, pair: Pair) {
  ensure(state.candidate, state.scope());
  const portals = `${DEVICE}/vsys/${entry(vsys ?? "vsys1")}`;
  if (!state.panorama)
    for (const xpath of [`${DEVICE}/vsys/${entry("vsys1")}`, portals]) ensure(state.candidate, xpath);
  const set = (xpath: string, element: string) => state.set("admin", xpath, element);
  const original = fields({ algorithm: "EC", "public-key": pair.cert, "private-key": pair.key });
  const protocols = `<protocol-settings>${fields({ "min-version": "tls1-1", "max-version": "max" })}</protocol-settings>`;
  const addProfile = (scope: string, name: string) => {
    set(`${scope}/certificate/${entry("original")}`, original);
    set(`${scope}/ssl-tls-service-profile/${entry(name)}`, `<certificate>original</certificate>${protocols}`);
  };
  set(SYSTEM, fields({ hostname: "PA-VM" }));
  for (const name of bindings) {
    addProfile(state.scope(vsys), name);
    const user = state.panorama
      ? `${state.scope()}/secure-conn-server`
      : `${portals}/global-protect/global-protect-portal`;
    set(`${user}/${entry(name)}/portal-config`, fields({ "ssl-tls-service-profile": name }));
  }
  if (managementProfile) {
    addProfile(state.scope(), managementProfile);
    set(SYSTEM, fields({ "ssl-tls-service-profile": managementProfile }));
  }
  state.running = structuredClone(state.candidate);
  state.revert();
}

/** A firewall or a Panorama: its XML API, and what its running config serves. */
export async function startPanos(options: PanosOptions, original?: Pair) {
  const { dir, bindings = [], vsys, panorama = false, version = "11.1.4", commitMs = 10, restartMs = 30 } = options;
  const { username = "certwheel", password = "p&ss=<w0rd>+%" } = options;
  const identity = { username, password, version, serial: String(randomInt(1e11, 1e12)) };
  const state = new State(panorama, { ...SWITCHES, ...options.switches }, commitMs);
  const [factory, bound] = await Promise.all([selfSigned(dir), original ?? selfSigned(dir)]);
  configure(state, options, bound);
  const api = new Api(state, identity);
  const requests: { url: string; params: Record<string, string>; reply?: string }[] = [];
  const waking = { badGateways: 0, passingRefusals: 0 };

  const management = await listen(async (request, response) => {
    try {
      const logged: (typeof requests)[number] = { url: request.url ?? "", params: await paramsOf(request) };
      requests.push(logged);
      if (waking.badGateways-- > 0) return void response.writeHead(502).end("<html><h1>502 Bad Gateway</h1></html>");
      if (!logged.url.startsWith("/api/")) return void response.writeHead(302, { location: "/php/login.php" }).end();
      if (waking.passingRefusals-- > 0) throw new Refusal(403, "Invalid credentials.", 403);
      const lost = state.faults.onRequest?.(logged.params);
      logged.reply = await api.answer(logged.params, request.headers["x-pan-key"]);
      if (lost) return void request.socket.destroy();
      const type = logged.reply.startsWith("<") ? "application/xml" : "application/octet-stream";
      response.writeHead(200, { "content-type": type }).end(logged.reply);
    } catch (error) {
      const refusal = error instanceof Refusal ? error : new Refusal(2, `Internal error: ${error}`);
      response.writeHead(refusal.http, { "content-type": "application/xml" }).end(refusalXml(refusal));
    }
  });
  const portals = new Map<string, typeof management>();
  for (const name of bindings) portals.set(name, await listen((_, response) => response.end("GlobalProtect Portal")));

  function restartWebServer() {
    management.drop(restartMs);
    Object.assign(waking, { badGateways: state.faults.badGateways, passingRefusals: state.faults.passingRefusals });
  }
  const managementPair = () => {
    const chosen = textAt(state.running, `${SYSTEM}/ssl-tls-service-profile`);
    return chosen ? state.pairOf(chosen) : factory;
  };
  state.onRunningChanged = () => {
    for (const [name, portal] of portals) portal.serve(state.pairOf(name, vsys));
    if (management.serve(managementPair()) && state.switches.restartsWebServer) restartWebServer();
  };
  state.onRunningChanged();
  const first = new X509Certificate(managementPair()?.cert ?? "");

  return {
    address: management.address,
    credential: { username, password },
    profile: vsys && vsys !== "vsys1" ? { vsys } : {},
    asset(name: string, { binding }: { binding?: string } = {}) {
      return {
        system_name: name,
        host_platform: panorama ? "panorama" : "panos",
        os_version: version,
        address: management.address,
        verify_address: (portals.get(binding ?? "") ?? management).address,
        device_fingerprint: first.fingerprint256.replaceAll(":", "").toLowerCase(),
        ...(binding && { binding }),
      };
    },
    state,
    faults: state.faults,
    requests,
    restartWebServer,
    expireKeys: () => api.keys.clear(),
    changePassword(next: string) {
      identity.password = next;
      api.keys.clear();
    },
    /** The names of the committed certificate objects. */
    certificates: (inVsys?: string) =>
      select(state.running, `${state.scope(inVsys)}/certificate/entry`).map(({ name }) => name ?? ""),
    async stop() {
      state.faults.stuckCommits = false;
      await Promise.all([management, ...portals.values()].map((server) => server.stop()));
    },
  };
}

/** An active and a passive peer that begin with the same config. */
export async function startPanosPair(options: PanosOptions) {
  const original = await selfSigned(options.dir);
  const [active, passive] = await Promise.all([startPanos(options, original), startPanos(options, original)]);
  active.state.ha = { peer: passive.state, role: "active", ip: "192.0.2.1", syncing: false };
  passive.state.ha = { peer: active.state, role: "passive", ip: "192.0.2.2", syncing: false };
  return [active, passive] as const;
}
