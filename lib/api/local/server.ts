import { createPrivateKey, X509Certificate } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { createServer as createTlsServer } from "node:https";
import type { Socket } from "node:net";
import { createSecureContext } from "node:tls";
import { getRequestListener } from "@hono/node-server";
import type { Config } from "../../config/config.js";
import { formatAddress } from "../../inventory/address.js";
import { MINUTE, SECOND } from "../../runtime/clock.js";
import { codeOf, InputError, messageOf } from "../../runtime/errors.js";
import { readUserFile } from "../../runtime/files.js";
import { createApi } from "../index.js";
import { LocalBackend, type LocalOptions } from "./backend.js";
import { callerAddress } from "./forwarding.js";
import { type Schedule, takeTurn } from "./schedule.js";

const TIMEOUTS = {
  headersTimeout: 10 * SECOND,
  requestTimeout: 60 * SECOND,
  // Longer than a load balancer's usual 60 s, so that it is never the one surprised by a close.
  keepAliveTimeout: 65 * SECOND,
  connectionsCheckingInterval: 2 * SECOND,
};
const SILENCE_MS = 2 * MINUTE;
const GRACE_MS = 10 * SECOND;
const RESUME_EVERY_MINUTES = 10;

export interface TlsFiles {
  readonly cert: string;
  readonly key: string;
}

export interface ServerOptions extends Omit<LocalOptions, "addressOf"> {
  readonly host: string;
  readonly port: number;
  readonly tls?: TlsFiles | undefined;
  readonly schedule?: Schedule | undefined;
  readonly consoleFolder?: string | undefined;
}

export interface RunningServer {
  readonly url: string;
  readonly isLoopback: boolean;
  /** Reads the TLS files again. If they are no good it throws, and the old pair stays. */
  reload(): Promise<void>;
  /** Answers the requests in hand, and finishes or undoes the steps of the jobs in hand. */
  close(): Promise<void>;
}

export async function startServer(config: Config, options: ServerOptions): Promise<RunningServer> {
  const { host, port, tls, schedule } = options;
  const pair = tls && (await readPair(tls));
  const peers = new WeakMap<Request, string | undefined>();
  const addressOf = (request: Request) => {
    const peer = peers.get(request);
    const { trusted_proxies } = config.settings.api.limits;
    return peer && callerAddress(peer, () => request.headers.get("x-forwarded-for"), trusted_proxies);
  };
  const backend = await LocalBackend.open(config, { ...options, addressOf });
  const app = createApi(backend, options.consoleFolder);
  const listener = getRequestListener((request, { incoming }) => {
    peers.set(request, incoming.socket.remoteAddress);
    return app.fetch(request);
  });
  const secure = pair && createTlsServer({ ...TIMEOUTS, ...pair, handshakeTimeout: 10 * SECOND }, listener);
  const server = secure ?? createServer(TIMEOUTS, listener);
  server.setTimeout(SILENCE_MS);
  const sockets = new Set<Socket>();
  server.on("connection", (socket: Socket) => sockets.add(socket.on("close", () => sockets.delete(socket))));

  try {
    await once(server.listen(port, host), "listening");
  } catch (cause) {
    await backend.close();
    const why = codeOf(cause) === "EADDRINUSE" ? "the port is in use" : messageOf(cause);
    const fix = "Give another --port or --host.";
    throw new InputError(`Cannot listen on ${formatAddress({ host, port })}: ${why}.`, { cause, fix });
  }
  server.on("error", (error) => backend.log("The server failed to accept a connection.", error));
  const bound = server.address();
  const endpoint = typeof bound === "object" && bound ? { host: bound.address, port: bound.port } : { host, port };
  const stop = new AbortController();
  const keeping = keepTime(backend, schedule, stop.signal);

  return {
    url: `${secure ? "https" : "http"}://${formatAddress(endpoint)}`,
    isLoopback: /^(127\.|::1$)/.test(endpoint.host),
    async reload() {
      if (tls) secure?.setSecureContext(await readPair(tls));
    },
    async close() {
      stop.abort();
      const closed = new Promise((resolve) => server.close(resolve));
      const sweeping = setInterval(() => server.closeIdleConnections(), 50);
      const grace = setTimeout(() => {
        for (const socket of sockets) socket.destroy();
      }, GRACE_MS);
      await Promise.all([closed, keeping, backend.stopJobs()]);
      clearInterval(sweeping);
      clearTimeout(grace);
      await backend.close();
    },
  };
}

/** Wakes each minute and reads the clock, so that a machine that was suspended misses no run. */
async function keepTime(backend: LocalBackend, schedule: Schedule | undefined, signal: AbortSignal): Promise<void> {
  const { clock } = backend.wiring.services;
  const logged = (what: string) => (error: unknown) => backend.log(`${what} It is tried again soon.`, error);
  for (let minute = 0; !signal.aborted; minute++) {
    if (minute % RESUME_EVERY_MINUTES === 0) await backend.resume().catch(logged("Unfinished jobs were not resumed."));
    if (schedule)
      await takeTurn(schedule, backend.wiring, () => backend.startRun()).catch(logged("The run could not start."));
    await clock.sleep(MINUTE - (clock.now() % MINUTE), signal).catch(() => {});
  }
}

async function readPair(files: TlsFiles) {
  const read = (path: string) => readUserFile(path, { maxBytes: 1 << 20 });
  const pair = { cert: await read(files.cert), key: await read(files.key) };
  try {
    if (pair.cert.length === 0 || pair.key.length === 0) throw new Error("a file is empty");
    if (!new X509Certificate(pair.cert).checkPrivateKey(createPrivateKey(pair.key)))
      throw new Error("they do not match");
    createSecureContext(pair);
  } catch (cause) {
    throw new InputError(`${files.cert} and ${files.key} are not a certificate and its key: ${messageOf(cause)}.`, {
      cause,
      fix: "Give the full chain and an unencrypted key, both as PEM.",
    });
  }
  return pair;
}
