import { z } from "zod";
import type { Target } from "../../rotation/device.js";
import { PasswordRejected } from "../../rotation/login-guard.js";
import { MINUTE, SECOND } from "../../runtime/clock.js";
import { CertwheelError, Deferral } from "../../runtime/errors.js";
import { type HttpResponse, jsonOf, NetworkError } from "../../runtime/http.js";
import type { Services } from "../../runtime/services.js";
import { retry, uninterrupted } from "../../runtime/waiting.js";
import { ApplianceClient, type ApplianceRequest } from "../appliance/client.js";
import type { F5Settings } from "./platform.js";

export class Refused extends CertwheelError {
  constructor(
    readonly status: number,
    message: string,
    fix?: string,
  ) {
    super(message, { fix });
  }
}

/** httpd is up, and what is behind it is not yet. */
class Restarting extends CertwheelError {}

export const isOutage = (error: unknown) => error instanceof NetworkError || error instanceof Restarting;

export const ADMINISTRATOR = "Give the account the Administrator role, on a unit that is not in Appliance mode.";

const JSON_BODY = { "content-type": "application/json" };
const refusal = z.object({ message: z.string() });
const login = z.object({ token: z.object({ token: z.string().regex(/^[\w-]+$/) }) });

/** One asset's login to iControl REST. Paths are below `/mgmt/`. */
export class Session {
  readonly client: ApplianceClient;
  #token: string | undefined;
  #answered = false;

  constructor(
    private readonly target: Target<F5Settings>,
    private readonly services: Services,
  ) {
    this.client = new ApplianceClient(target, services);
  }

  get address(): string {
    return this.client.address;
  }

  get<T>(path: string, schema: z.ZodType<T>, signal: AbortSignal): Promise<T> {
    return this.call("GET", path, undefined, schema, signal);
  }

  /** `undefined` if there is no such object. */
  find<T>(path: string, schema: z.ZodType<T>, signal: AbortSignal): Promise<T | undefined> {
    return this.get(path, schema, signal).catch(unlessAbsent);
  }

  /** An empty collection has no `items`. */
  async list<T>(path: string, item: z.ZodType<T>, signal: AbortSignal): Promise<T[]> {
    return (await this.get(path, z.object({ items: z.array(item).default([]) }), signal)).items;
  }

  async change(method: "POST" | "PATCH", path: string, body: object, signal: AbortSignal): Promise<void> {
    await this.call(method, path, body, z.unknown(), signal);
  }

  async delete(path: string, signal: AbortSignal): Promise<void> {
    await this.#send({ method: "DELETE", path, signal }).catch(unlessAbsent);
  }

  async call<T>(method: string, path: string, body: object | undefined, schema: z.ZodType<T>, signal: AbortSignal) {
    const request = { method, path, signal, ...(body && { headers: JSON_BODY, body: JSON.stringify(body) }) };
    return this.#parse(await this.#send(request), schema, path);
  }

  /** Returns the file's path on the unit. */
  async upload(name: string, text: string, signal: AbortSignal): Promise<string> {
    const size = Buffer.byteLength(text);
    const headers = { "content-type": "application/octet-stream", "content-range": `0-${size - 1}/${size}` };
    await this.#send({ method: "POST", path: `shared/file-transfer/uploads/${name}`, headers, body: text, signal });
    return `/var/config/rest/downloads/${name}`;
  }

  async close(): Promise<void> {
    const token = this.#token;
    this.#token = undefined;
    try {
      if (!token) return;
      const path = `shared/authz/tokens/${token}`;
      const request = { method: "DELETE", path, signal: uninterrupted(), timeoutMs: 10 * SECOND };
      const response = await this.#exchange(request, token);
      if (response.status !== 401) this.#check(response, "the logout");
    } finally {
      this.client.close();
    }
  }

  /** Everything that certwheel sends is safe to repeat, so a restart of httpd, even for another asset, is ridden out. */
  #send(request: ApplianceRequest): Promise<HttpResponse> {
    const { signal, method, path } = request;
    const send = async () => {
      this.#token ??= await this.#logIn(signal);
      let response = await this.#exchange(request, this.#token);
      if (response.status === 401 && /X-F5-Auth-Token/i.test(wordsOf(response))) {
        this.#token = undefined;
        this.#token = await this.#logIn(signal);
        response = await this.#exchange(request, this.#token);
      }
      return this.#check(response, `${method} /mgmt/${path}`);
    };
    const { clock } = this.services;
    const started = clock.now();
    const when = (error: unknown) => isOutage(error) && clock.now() - started < (this.#answered ? 90 : 20) * SECOND;
    return retry(send, { clock, signal, tries: 100, firstWaitMs: 50, maxWaitMs: 5 * SECOND, when });
  }

  #exchange(request: ApplianceRequest, token?: string): Promise<HttpResponse> {
    const headers = { ...request.headers, ...(token && { "x-f5-auth-token": token }) };
    const limits = { timeoutMs: 2 * MINUTE, maxBytes: 32 << 20 };
    return this.client.send({ ...limits, ...request, path: `/mgmt/${request.path}`, headers });
  }

  async #logIn(signal: AbortSignal): Promise<string> {
    const { name, username, password } = await this.client.passwordLogin("a BIG-IP");
    const request = { path: "shared/authn/login", signal, timeoutMs: 30 * SECOND };
    // Logins take turns, so a unit that does not answer is found out before it holds up the others.
    await this.#exchange({ ...request, path: "tm/sys/version" });
    this.#answered = true;
    const body = JSON.stringify({ username, password, loginProviderName: this.target.settings.login_provider });
    const send = async () => {
      const response = await this.#exchange({ ...request, method: "POST", headers: JSON_BODY, body });
      const words = wordsOf(response);
      if (response.status === 401 && !isRestarting(response)) {
        throw new PasswordRejected(`${this.address} rejected the password of ${username}: ${words}`, {
          fix: `Check credentials.${name}, and the profile's login_provider.`,
        });
      }
      if (/maximum active login tokens/.test(words)) {
        throw new Deferral(`${this.address}: ${words}`, {
          fix: "Tokens lapse after 20 minutes. Give certwheel an account that nothing else uses.",
        });
      }
      return this.#parse(this.#check(response, "the login"), login, "the login").token.token;
    };
    const token = await this.target.guard.attempt(name, send, signal);
    this.services.secrets.protect(token);
    return token;
  }

  #check(response: HttpResponse, what: string): HttpResponse {
    const { status } = response;
    if (status >= 200 && status < 300) return response;
    const message = `${this.address} answered ${what} with ${status}: ${wordsOf(response)}`;
    if (isRestarting(response)) throw new Restarting(message, { fix: "Try again once the unit has started." });
    throw new Refused(status, message, status === 401 || status === 403 ? ADMINISTRATOR : undefined);
  }

  #parse<T>(response: HttpResponse, schema: z.ZodType<T>, what: string): T {
    const parsed = schema.safeParse(jsonOf(response));
    if (parsed.success) return parsed.data;
    throw new CertwheelError(`${this.address} did not answer ${what} as iControl REST does.`, {
      fix: "Check that the address is the management interface of a BIG-IP, version 14 to 17.",
    });
  }
}

function unlessAbsent(error: unknown): undefined {
  if (error instanceof Refused && error.status === 404) return undefined;
  throw error;
}

function isRestarting(response: HttpResponse): boolean {
  return [502, 503, 504].includes(response.status) || /Utility restarting/i.test(response.body.toString());
}

/** httpd's own refusals are HTML. */
function wordsOf(response: HttpResponse): string {
  const words = refusal.safeParse(jsonOf(response)).data?.message;
  const text = words ?? response.body.toString("utf8", 0, 8192).replace(/<[^<>]*>/g, " ");
  return text.replace(/\s+/g, " ").trim().slice(0, 500);
}
