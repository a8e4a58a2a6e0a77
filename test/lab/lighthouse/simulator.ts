import { randomBytes, X509Certificate } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, readFileSync } from "node:fs";
import { createServer } from "node:https";
import type { Socket } from "node:net";
import { join, resolve } from "node:path";
import { text } from "node:stream/consumers";
import { freePort } from "../ports.js";
import { writeSelfSigned } from "../self-signed.js";
import { HttpsService, Refusal, SWITCHES } from "./https-service.js";
import { zipOf } from "./zip.js";

export interface LighthouseOptions {
  readonly dir: string;
  /** From 26 on it takes SANs. */
  readonly version?: string;
  readonly switches?: Partial<typeof SWITCHES>;
  readonly restartMs?: number;
}

export interface LighthouseFaults {
  /** Runs before each request. It may throw a `Refusal`, or give the text of a reply to send instead. */
  before?: (request) => string | undefined;
  /** The origin that links name. */
  linkOrigin?: string;
  /** A right password leads to a second factor. */
  challenge?: boolean;
  /** How many requests get a 502 after a restart. */
  badGateways?: number;
}

export type Lighthouse = Awaited<ReturnType<typeof startLighthouse>>;

/** An Opengear Lighthouse: its REST API, behind the web server whose certificate that API replaces. */
export async function startLighthouse(options: LighthouseOptions) {
  const { dir, version = "26.04.0", restartMs = 30 } = options;
  const switches = { ...SWITCHES, ...options.switches };
  mkdirSync(dir, { recursive: true });
  const home = mkdtempSync(resolve(dir, "lighthouse-"));
  const paths = { certPath: join(home, "cert.pem"), keyPath: join(home, "key.pem") };
  await writeSelfSigned("lighthouse.invalid", paths);
  const factory = { cert: readFileSync(paths.certPath, "utf8"), key: readFileSync(paths.keyPath, "utf8") };
  const service = new HttpsService(factory, switches, Number.parseInt(version, 10) >= 26);
  const credential = { username: "certwheel", password: 'light "h0use" \\&' };
  const faults: LighthouseFaults = {};
  const tokens = new Set<string>();
  const issuedTokens: string[] = [];
  const requests: { method: string; url: string; body: string }[] = [];
  const sockets = new Set<Socket>();
  const port = await freePort();
  const address = `127.0.0.1:${port}`;
  let [downUntil, badGateways] = [0, 0];

  function restart() {
    try {
      server.setSecureContext(service.live);
    } catch {
      server.setSecureContext({});
    }
    [downUntil, badGateways] = [Date.now() + restartMs, faults.badGateways ?? 0];
    if (!switches.tokensSurviveRestart) tokens.clear();
    for (const socket of sockets) socket.destroy();
  }

  function logIn(given) {
    const missing = ["username", "password"].filter((param) => given[param] === undefined);
    const absent = (param) => `Required field '${param}' was not provided in the request`;
    const entries = missing.map((param) => ({ type: 4, code: 40, text: absent(param), args: { param } }));
    if (entries.length > 0) throw new Refusal(400, entries);
    if (given.username !== credential.username || given.password !== credential.password) {
      throw new Refusal(401, [{ type: 7, code: 41, text: "Invalid login credentials" }]);
    }
    const session = randomBytes(16).toString("hex");
    issuedTokens.push(session);
    if (!faults.challenge) tokens.add(session);
    return { state: faults.challenge ? "in progress" : "authenticated", session, user: given.username };
  }

  async function answer({ method, url, body }, authorization, response) {
    const route = `${method} ${/^\/api\/v3\.[47](\/.*)/.exec(url)?.[1]}`;
    if (route === "POST /sessions") return logIn(JSON.parse(body));
    const token = /^Token (\w+)$/.exec(authorization ?? "")?.[1];
    if (!tokens.has(token)) throw new Refusal(401, [{ type: 7, code: 42, text: "Invalid session ID" }]);
    const view = () => service.view(`${faults.linkOrigin ?? `https://${address}`}/api/v3.7/services/https?zip=true`);
    if (route === `DELETE /sessions/${token}` && tokens.delete(token)) return {};
    if (route === "GET /system/version")
      return { system_version: { firmware_version: version, rest_api_version: "v3.7" } };
    if (route === "GET /services/https") return view();
    if (route === "GET /services/https?zip=true" && service.pending) {
      return switches.csrAsZip ? zipOf("lighthouse.csr", service.pending.csr) : Buffer.from(service.pending.csr);
    }
    if (route !== "PUT /services/https") throw new Refusal(404, [{ type: 4, code: 38, text: "Not found" }]);
    if (await service.put(JSON.parse(body).https)) {
      if (switches.importCutsConnection) restart();
      else response.on("finish", () => setImmediate(restart));
    }
    return view();
  }

  const server = createServer(factory, async (request, response) => {
    try {
      const logged = { method: request.method, url: request.url, body: await text(request) };
      requests.push(logged);
      if (badGateways-- > 0) return void response.writeHead(502).end("<html><h1>502 Bad Gateway</h1></html>");
      const reply = faults.before?.(logged) ?? (await answer(logged, request.headers.authorization, response));
      response.end(typeof reply === "string" || Buffer.isBuffer(reply) ? reply : JSON.stringify(reply));
    } catch (error) {
      const { status, entries } =
        error instanceof Refusal ? error : new Refusal(500, [{ type: 1, code: 1, text: `${error}` }]);
      response
        .writeHead(status)
        .end(JSON.stringify({ error: entries.map((entry) => ({ args: {}, level: 1, ...entry })) }));
    }
  });
  server.prependListener("connection", (socket: Socket) => {
    sockets.add(socket.on("close", () => sockets.delete(socket)));
    if (Date.now() < downUntil) setImmediate(() => socket.destroy());
  });
  await once(server.listen(port, "127.0.0.1"), "listening");

  return {
    ...{ address, credential, service, switches, faults, requests, tokens, issuedTokens },
    profile: {},
    asset: (system_name: string) => ({
      system_name,
      host_platform: "lighthouse",
      os_version: version,
      address,
      verify_address: address,
      device_fingerprint: new X509Certificate(factory.cert).fingerprint256.replaceAll(":", "").toLowerCase(),
    }),
    async stop() {
      const closed = new Promise((done) => server.close(done));
      for (const socket of sockets) socket.destroy();
      await closed;
    },
  };
}
