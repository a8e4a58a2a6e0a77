import http from "node:http";
import https from "node:https";
import type { Duplex } from "node:stream";
import { createSecureContext } from "node:tls";
import { CertwheelError, codeOf, messageOf } from "./errors.js";

const CONNECT_MS = 15_000;

export interface HttpRequest {
  readonly url: string | URL;
  readonly method?: string;
  readonly headers?: Readonly<Record<string, string>>;
  readonly body?: string | Uint8Array | undefined;
  readonly signal: AbortSignal;
  /** For the whole exchange. Default: 30 s. */
  readonly timeoutMs?: number;
  /** Default: 4 MiB. */
  readonly maxBytes?: number;
}

export interface HttpResponse {
  readonly status: number;
  /** Lower-case names; repeated headers are joined with commas. */
  readonly headers: Readonly<Record<string, string>>;
  readonly body: Buffer;
}

/** Kept-alive connections, a deadline and a size cap. Any status is a response, and no redirect is followed. */
export interface HttpClient {
  send(request: HttpRequest): Promise<HttpResponse>;
  close(): void;
}

export interface HttpOptions {
  /** PEM certificates to trust instead of Node's own roots. */
  readonly roots?: readonly string[] | undefined;
  /** Makes each HTTPS connection, and decides whether to trust it, before a byte of the request is sent. */
  readonly connect?: ((signal: AbortSignal) => Promise<Duplex>) | undefined;
}

/** No whole response arrived. The message names only the origin, since a path or query may be a secret. */
export class NetworkError extends CertwheelError {
  readonly code: string | undefined;

  constructor(origin: string, cause: unknown) {
    super(`${origin}: ${messageOf(cause)}`, { cause, fix: fixOfConnection(origin, cause) });
    this.code = codeOf(cause);
  }
}

/** Whether a connection's error code says that the other side's certificate was not trusted. */
export function isDistrust(code: string | undefined): boolean {
  return /CERT|SIGNATURE/.test(code ?? "");
}

/** `undefined` if the body is not JSON. */
export function jsonOf({ body }: HttpResponse): unknown {
  try {
    return JSON.parse(body.toString());
  } catch {
    return undefined;
  }
}

function fixOfConnection(origin: string, cause: unknown): string {
  return isDistrust(codeOf(cause))
    ? `Check the certificate that ${origin} serves, and the roots that it is trusted by.`
    : `Check that ${origin} is up and can be reached from here.`;
}

export function createHttpClient({ roots, connect }: HttpOptions = {}): HttpClient {
  const closed = new AbortController();
  const plain = new http.Agent({ keepAlive: true, timeout: 4000 });
  const secure = new https.Agent({
    keepAlive: true,
    timeout: 4000,
    ...(roots && { secureContext: createSecureContext({ ca: [...roots] }) }),
  });
  if (connect) {
    const createConnection = (_: unknown, done: (error: unknown, socket?: Duplex) => void) => {
      connectWithin(connect, closed.signal).then((socket) => done(null, socket), done);
    };
    Object.assign(secure, { createConnection });
  }
  return {
    send(request) {
      const url = new URL(request.url);
      return exchange(url, request, url.protocol === "https:" ? secure : plain);
    },
    close() {
      closed.abort();
      plain.destroy();
      secure.destroy();
    },
  };
}

async function connectWithin(connect: NonNullable<HttpOptions["connect"]>, closed: AbortSignal): Promise<Duplex> {
  const late = new AbortController();
  const timer = setTimeout(() => late.abort(new Error(`no connection within ${CONNECT_MS / 1000} s`)), CONNECT_MS);
  return connect(AbortSignal.any([closed, late.signal])).finally(() => clearTimeout(timer));
}

function exchange(url: URL, request: HttpRequest, agent: http.Agent): Promise<HttpResponse> {
  const { method = "GET", body, signal, timeoutMs = 30_000, maxBytes = 4 << 20 } = request;
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const headers = {
      "user-agent": "certwheel",
      ...(body !== undefined && { "content-length": Buffer.byteLength(body) }),
      ...request.headers,
    };
    const outgoing = (url.protocol === "https:" ? https : http).request(url, { method, headers, agent, signal });
    const timer = setTimeout(() => fail(new Error(`no answer within ${timeoutMs / 1000} s`)), timeoutMs);
    function fail(error: unknown) {
      clearTimeout(timer);
      reject(
        signal.aborted ? signal.reason : error instanceof CertwheelError ? error : new NetworkError(url.origin, error),
      );
      outgoing.destroy();
    }
    outgoing.on("error", fail);
    outgoing.on("response", (incoming) => {
      const chunks: Buffer[] = [];
      let size = 0;
      incoming.on("error", fail);
      incoming.on("data", (chunk: Buffer) => {
        size += chunk.length;
        if (size > maxBytes) fail(new Error(`the answer is larger than ${maxBytes} bytes`));
        else chunks.push(chunk);
      });
      incoming.on("end", () => {
        clearTimeout(timer);
        const joined = Object.entries(incoming.headersDistinct).map(([name, values]) => [name, values?.join(", ")]);
        resolve({ status: incoming.statusCode ?? 0, headers: Object.fromEntries(joined), body: Buffer.concat(chunks) });
      });
    });
    outgoing.end(body);
  });
}

/** The wait that a response's Retry-After header asks for, in either of its forms. */
export function retryAfterMs(response: Pick<HttpResponse, "headers">, now: number): number | undefined {
  const value = response.headers["retry-after"]?.trim();
  if (!value) return undefined;
  const wait = /^\d+$/.test(value) ? Number(value) * 1000 : Date.parse(value) - now;
  return Number.isNaN(wait) ? undefined : Math.max(0, wait);
}
