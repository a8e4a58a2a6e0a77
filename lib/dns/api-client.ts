import type { z } from "zod";
import { MINUTE, SECOND } from "../runtime/clock.js";
import { CertwheelError, type ErrorDetails } from "../runtime/errors.js";
import { type HttpClient, type HttpResponse, isDistrust, NetworkError, retryAfterMs } from "../runtime/http.js";
import { Redactor } from "../runtime/redaction.js";
import type { Services } from "../runtime/services.js";
import { retry } from "../runtime/waiting.js";

const TRIES = 7;
/** Outlasts the longest block that a provider is known to impose, which is five minutes. */
const LONGEST_WAIT_MS = 6 * MINUTE;
const MAX_PAGES = 1000;

type Headers = Readonly<Record<string, string>>;
type Fields = Readonly<Record<string, string | number | undefined>>;

export interface ApiRequest {
  /** Default: GET. */
  readonly method?: string;
  /** Follows the base URL. The caller encodes its segments. */
  readonly path: string;
  readonly query?: Fields;
  readonly json?: unknown;
  readonly form?: Fields;
  readonly headers?: Headers;
  /** May be sent again when it is unknown whether it took effect. Default: all but POST. */
  readonly repeatable?: boolean;
}

/** A request as it is about to be sent. */
export interface Outgoing {
  readonly method: string;
  readonly url: URL;
  readonly body: string | undefined;
}

export interface ApiReply<Body = unknown> {
  readonly status: number;
  readonly headers: Headers;
  readonly body: Body;
}

export interface ApiOptions {
  /** The provider's name in messages. */
  readonly label: string;
  readonly baseUrl: string;
  /** What to do when the credential is refused. */
  readonly credentialFix: string;
  /** Headers that prove who is asking, made anew for each try. `secret` reads a reference and keeps it out of errors. */
  authorize?(
    request: Outgoing,
    secret: (reference: string) => Promise<string>,
    signal: AbortSignal,
  ): Headers | Promise<Headers>;
  /** Reads a body that is not empty. Default: JSON. */
  decode?(text: string): unknown;
  /** Gets the provider's own words out of a refusal's body. Default: the start of the body. */
  readonly complaint?: z.ZodType<string>;
  /** The status that a reply stands for, where an API reports errors with 200 or throttling with 400. */
  statusOf?(reply: ApiReply): number;
  /** How long a 429 without Retry-After asks to wait. */
  waitMs?(headers: Headers, now: number): number | undefined;
  /** Default: the shared client. */
  readonly http?: HttpClient;
}

/** The provider answered, and said no. */
class ApiError extends CertwheelError {
  readonly status: number;
  readonly waitMs: number | undefined;

  constructor(message: string, details: ErrorDetails & { status: number; waitMs?: number | undefined }) {
    super(message, details);
    this.status = details.status;
    this.waitMs = details.waitMs;
  }
}

export function hasStatus(error: unknown, ...statuses: number[]): error is ApiError {
  return error instanceof ApiError && statuses.includes(error.status);
}

/** The request may or may not have taken effect, and a later one may fare better. */
export function isUncertain(error: unknown): boolean {
  if (error instanceof NetworkError) return !isDistrust(error.code);
  return error instanceof ApiError && error.status >= 500;
}

/** Turns a 404 into `undefined`. */
export function unlessMissing<T>(work: Promise<T>): Promise<T | undefined> {
  return work.catch((error) => (hasStatus(error, 404) ? undefined : Promise.reject(error)));
}

export function bearer(reference: string): NonNullable<ApiOptions["authorize"]> {
  return async (_, secret) => ({ authorization: `Bearer ${await secret(reference)}` });
}

/** For an API whose 429 names the Unix time at which requests are taken again. */
export function untilTimeIn(header: string): NonNullable<ApiOptions["waitMs"]> {
  return (headers, now) => (/^\d+$/.test(headers[header] ?? "") ? Number(headers[header]) * SECOND - now : undefined);
}

function encode(fields: Fields): string {
  const given = Object.entries(fields).filter(([, value]) => value !== undefined);
  return new URLSearchParams(given.map(([name, value]): [string, string] => [name, String(value)])).toString();
}

/** A DNS provider's HTTP API. */
export class ApiClient {
  readonly #secrets = new Set<string>();
  readonly #http: HttpClient;

  constructor(
    private readonly services: Services,
    private readonly options: ApiOptions,
  ) {
    this.#http = options.http ?? services.http();
  }

  /** Reads a secret, and keeps it out of this client's errors even if the provider repeats it. */
  readonly secret = async (reference: string): Promise<string> => {
    const value = (await this.services.secrets.read(reference)).trim();
    this.#secrets.add(value);
    return value;
  };

  async call<T>(request: ApiRequest, shape: z.ZodType<T>, signal: AbortSignal): Promise<T> {
    return (await this.exchange(request, shape, signal)).body;
  }

  /** Like `call`, with the status and headers. */
  async exchange<T>(request: ApiRequest, shape: z.ZodType<T>, signal: AbortSignal): Promise<ApiReply<T>> {
    const { repeatable = request.method !== "POST" } = request;
    const reply = await retry(() => this.#send(request, signal), {
      clock: this.services.clock,
      signal,
      tries: TRIES,
      firstWaitMs: SECOND,
      maxWaitMs: LONGEST_WAIT_MS,
      when: (error) => (hasStatus(error, 429) ? (error.waitMs ?? true) : repeatable && isUncertain(error)),
    });
    const parsed = shape.safeParse(reply.body);
    if (parsed.success) return { ...reply, body: parsed.data };
    const { label, baseUrl } = this.options;
    const place = parsed.error.issues[0]?.path.join(".") || "the body";
    throw new CertwheelError(`${label} gave an answer that certwheel cannot read: ${place} is not as expected.`, {
      fix: `Check that the URL at ${new URL(baseUrl).origin} is that of ${label}'s API.`,
    });
  }

  /** Gathers a list. `page` is given the `next` of the page before, and the last page has none. */
  async pages<Item, Next>(
    page: (next: Next | undefined) => Promise<{ items: readonly Item[]; next: Next | undefined }>,
  ): Promise<Item[]> {
    const all: Item[] = [];
    let at: Next | undefined;
    for (let count = 0; count < MAX_PAGES; count++) {
      const { items, next } = await page(at);
      all.push(...items);
      if (next === undefined) return all;
      at = next;
    }
    throw new CertwheelError(`A list from ${this.options.label} goes on for more than ${MAX_PAGES} pages.`, {
      fix: "Delegate the challenge records to a small zone of their own.",
    });
  }

  /** For a zone that the provider does not show to this credential. */
  unknownZone(name: string): CertwheelError {
    return new CertwheelError(`${this.options.label} shows no zone ${name} to this credential.`, {
      fix: `Correct the name in dns.zones, or use a credential that covers ${name}.`,
    });
  }

  /** For a zone that the provider only copies from another server. */
  secondaryZone(name: string): CertwheelError {
    return new CertwheelError(`${name} is a secondary zone at ${this.options.label}, so it takes no writes.`, {
      fix: "Set the zone's provider to that of its primary server.",
    });
  }

  async #send(request: ApiRequest, signal: AbortSignal): Promise<ApiReply> {
    const { method = "GET", path, query, json, form } = request;
    const { label, baseUrl, credentialFix } = this.options;
    const url = new URL(baseUrl);
    url.pathname = path ? url.pathname.replace(/\/+$/, "") + path : url.pathname;
    if (query) url.search = encode(query);
    const body = form ? encode(form) : json === undefined ? undefined : JSON.stringify(json);
    const proof = (await this.options.authorize?.({ method, url, body }, this.secret, signal)) ?? {};
    if (Object.values(proof).some((value) => /[^\x20-\x7e]/.test(value))) {
      throw new CertwheelError(`The credential for ${label} has a line break or a character outside ASCII.`, {
        fix: credentialFix,
      });
    }
    const headers = {
      ...(!this.options.decode && { accept: "application/json" }),
      ...(body !== undefined && { "content-type": form ? "application/x-www-form-urlencoded" : "application/json" }),
      ...request.headers,
      ...proof,
    };
    const response = await this.#http.send({ method, url, headers, body, signal });
    const received = { ...response, body: this.#decode(response) };
    const reply = { ...received, status: this.options.statusOf?.(received) ?? received.status };
    if (reply.status >= 200 && reply.status < 300) return reply;
    throw this.#refusal(reply, response.body.toString(), proof);
  }

  #decode({ body }: HttpResponse): unknown {
    const { decode = JSON.parse } = this.options;
    try {
      return body.length > 0 ? decode(body.toString()) : undefined;
    } catch {
      // A proxy's error page: the status or the expected shape reports it.
      return undefined;
    }
  }

  #refusal({ status, headers, body }: ApiReply, text: string, proof: Headers): ApiError {
    const { label, complaint } = this.options;
    const redactor = new Redactor();
    const tokens = Object.values(proof).map((value) => value.replace(/^\S+ /, ""));
    for (const secret of [...this.#secrets, ...tokens]) redactor.protect(secret);
    const words = redactor
      .redact(complaint?.safeParse(body).data || text)
      .replace(/[\s\p{Cc}]+/gu, " ")
      .trim()
      .slice(0, 300);
    const now = this.services.clock.now();
    const what = status === 401 || status === 403 ? "refused the credential" : "refused a request";
    return new ApiError(`${label} ${what} (HTTP ${status})${words ? `: ${words}` : "."}`, {
      status,
      waitMs: retryAfterMs({ headers }, now) ?? this.options.waitMs?.(headers, now),
      fix: this.#fixOf(status),
    });
  }

  #fixOf(status: number): string {
    const { label, credentialFix } = this.options;
    if (status === 401 || status === 403) return credentialFix;
    if (status === 429) return `Try again later, or leave more of ${label}'s request limit to certwheel.`;
    if (status >= 500) return `Try again once ${label} has recovered.`;
    return `Check the zone's settings in dns.zones, and the zone at ${label}.`;
  }
}
