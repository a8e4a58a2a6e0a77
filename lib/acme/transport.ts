import { AuthorityError } from "../rotation/authority.js";
import { type Clock, HOUR, SECOND } from "../runtime/clock.js";
import { CertwheelError } from "../runtime/errors.js";
import {
  type HttpClient,
  type HttpRequest,
  type HttpResponse,
  isDistrust,
  jsonOf,
  NetworkError,
  retryAfterMs,
} from "../runtime/http.js";
import { Semaphore } from "../runtime/semaphore.js";
import { pollUntil, retry } from "../runtime/waiting.js";
import { AcmeProblem, isProblem, problemIn } from "./problem.js";
import { type Directory, directorySchema, nonceSchema, parseResource } from "./resources.js";
import type { AuthoritySettings } from "./settings.js";
import { SharedResult } from "./shared-result.js";
import type { Signer } from "./signer.js";

export interface Call {
  /** Completes "the CA refused ...". */
  readonly what: string;
  readonly url: string;
  /** Absent for a POST-as-GET. */
  readonly payload?: object;
  readonly accept?: string;
  /** For a refusal whose type says little. */
  readonly fix?: string;
  /** Not to be sent again when it may have arrived. */
  readonly unrepeatable?: boolean;
  /** No order can be placed without it. */
  readonly essential?: boolean;
  /** Default: the CA's `request_timeout_seconds`. */
  readonly timeoutMs?: number;
  readonly signal: AbortSignal;
}

export interface Sender {
  readonly signer: Signer;
  /** Absent until the account is registered. */
  readonly url?: string | undefined;
}

const TRIES = 5;
/** Pebble can be set to refuse most good nonces. Each refusal brings a new one, so a try costs one request. */
const NONCE_TRIES = 50;
const MOST_NONCES = 256;
/** Behind a firewall that drops packets, every further try only delays the news. */
const SILENCES = 2;
/** ZeroSSL has asked for a day between polls of a validation that took seconds. */
const LONGEST_WAIT = 30 * SECOND;
/** A CA names the same few seconds however soon it will be done, so the first polls do not wait for them. */
const EAGER_POLLING = SECOND / 2;

/** One CA's directory, nonces, request limit, retries and deadlines. */
export class Transport {
  readonly #nonces: string[] = [];
  readonly #slots: Semaphore;
  readonly #timeoutMs: number;
  readonly #requestMs: number;
  readonly #directory = new SharedResult((signal) => this.#readDirectory(signal));

  constructor(
    readonly directoryUrl: string,
    settings: Pick<AuthoritySettings, "max_concurrent_requests" | "timeout_seconds" | "request_timeout_seconds">,
    private readonly http: () => Promise<HttpClient>,
    readonly clock: Clock,
  ) {
    this.#slots = new Semaphore(settings.max_concurrent_requests);
    this.#timeoutMs = settings.timeout_seconds * SECOND;
    this.#requestMs = settings.request_timeout_seconds * SECOND;
  }

  async directory(signal: AbortSignal): Promise<Directory> {
    const known = await this.#directory.get(signal);
    if (this.clock.now() - known.readAt < HOUR) return known.directory;
    this.#directory.drop(known);
    return (await this.#directory.get(signal)).directory;
  }

  /** An unsigned request. */
  get(call: Call): Promise<HttpResponse> {
    const send = () => this.#slots.run(() => this.#send(call, {}), call.signal);
    return this.retrying(send, call.signal);
  }

  /** A signed request, signed anew for each try. Throws an `AcmeProblem` for any answer but a success. */
  async post(sender: Sender, call: Call): Promise<HttpResponse> {
    const { newNonce } = await this.directory(call.signal);
    const send = () => this.#slots.run(() => this.#sendSigned(sender, call, newNonce), call.signal);
    return call.unrepeatable ? send() : this.retrying(send, call.signal);
  }

  /** Repeats `work` after a 429, a 5xx or a lost connection, a few times and within the time limit. */
  retrying<T>(work: () => Promise<T>, signal: AbortSignal): Promise<T> {
    const { clock } = this;
    const deadline = clock.now() + this.#timeoutMs;
    let silences = 0;
    const when = (error: unknown) => {
      if (!isTransient(error) || (error instanceof Unreachable && error.silent && ++silences >= SILENCES)) return false;
      const from = Math.max(clock.now(), (error instanceof AcmeProblem && error.retryAfter?.getTime()) || 0);
      return from < deadline && from - clock.now();
    };
    return retry(work, { clock, signal, tries: TRIES, maxWaitMs: LONGEST_WAIT, when });
  }

  /** Reads a resource until `settled` returns something. `what` completes "the CA did not ... within". */
  poll<T>(
    what: string,
    read: () => Promise<HttpResponse>,
    settled: (response: HttpResponse) => T | undefined,
    signal: AbortSignal,
  ): Promise<T> {
    const { clock } = this;
    const started = clock.now();
    let asked = 0;
    const ask = async () => {
      const response = await read();
      asked = Math.min(retryAfterMs(response, clock.now()) ?? 0, LONGEST_WAIT);
      return settled(response);
    };
    return pollUntil(ask, {
      clock,
      signal,
      timeoutMs: this.#timeoutMs,
      maxIntervalMs: 3 * SECOND,
      askedWaitMs: () => (clock.now() - started < EAGER_POLLING ? undefined : asked),
      timedOut: () =>
        new AuthorityError(`the CA did not ${what} within ${this.#timeoutMs / SECOND} s`, {
          fault: "refused",
          fix: "Run again later. If this CA is always so slow, raise its timeout_seconds.",
        }),
    });
  }

  async #readDirectory(signal: AbortSignal): Promise<{ directory: Directory; readAt: number }> {
    const fix = `Check "directory" of this certificate authority.`;
    // It is a static page, so a CA that is slow with it is down.
    const call = {
      what: "to show its directory",
      url: this.directoryUrl,
      fix,
      essential: true,
      timeoutMs: this.#requestMs / 2,
    };
    const response = await this.get({ ...call, signal });
    return { directory: parseResource(directorySchema, jsonOf(response), "directory"), readAt: this.clock.now() };
  }

  async #sendSigned({ signer, url: kid }: Sender, call: Call, newNonce: string): Promise<HttpResponse> {
    const headers = { "content-type": "application/jose+json", ...(call.accept && { accept: call.accept }) };
    for (let tried = 1; ; tried++) {
      const nonce = this.#nonces.pop() ?? (await this.#newNonce(newNonce, call.signal));
      const body = signer.sign(call.url, call.payload ?? null, { nonce, kid });
      try {
        return await this.#send(call, { method: "POST", headers, body });
      } catch (error) {
        if (!isProblem(error, "badNonce") || tried === NONCE_TRIES) throw error;
      }
    }
  }

  async #newNonce(url: string, signal: AbortSignal): Promise<string> {
    const response = await this.#send({ what: "to give a nonce", url, essential: true, signal }, { method: "HEAD" });
    return parseResource(nonceSchema, response.headers["replay-nonce"], "nonce");
  }

  async #send(call: Call, request: Pick<HttpRequest, "method" | "headers" | "body">): Promise<HttpResponse> {
    const http = await this.http();
    const timeoutMs = Math.min(this.#timeoutMs, call.timeoutMs ?? this.#requestMs);
    const response = await http.send({ ...request, url: call.url, signal: call.signal, timeoutMs }).catch(explain);
    const nonce = response.headers["replay-nonce"];
    // The newest is used first, being the least likely to have expired.
    if (nonce && request.method !== "HEAD" && this.#nonces.push(nonce) > MOST_NONCES) this.#nonces.shift();
    if (response.status < 300) return response;
    throw problemIn(response, `the CA refused ${call.what}`, this.clock.now(), call);
  }
}

function isTransient(error: unknown): boolean {
  if (error instanceof Unreachable) return true;
  return error instanceof AcmeProblem && error.status !== undefined && (error.status === 429 || error.status >= 500);
}

class Unreachable extends AuthorityError {
  /** Nothing came back at all, not even a refusal of the connection. */
  readonly silent: boolean;

  constructor(cause: NetworkError) {
    super(cause.message, { cause, fix: cause.fix, fault: "down" });
    this.silent = cause.code === undefined;
  }
}

function explain(error: unknown): never {
  if (!(error instanceof NetworkError)) throw error;
  if (!isDistrust(error.code)) throw new Unreachable(error);
  throw new CertwheelError(`the CA's own HTTPS certificate is not trusted: ${error.message}`, {
    cause: error,
    fix: `For a private CA, set "directory_roots" to a file that holds the root of that certificate.`,
  });
}
