import { z } from "zod";
import type { Target } from "../../rotation/device.js";
import { PasswordRejected } from "../../rotation/login-guard.js";
import { SECOND } from "../../runtime/clock.js";
import { CertwheelError } from "../../runtime/errors.js";
import type { HttpResponse } from "../../runtime/http.js";
import type { Services } from "../../runtime/services.js";
import { pollUntil, uninterrupted } from "../../runtime/waiting.js";
import type { ApplianceClient } from "../appliance/client.js";
import type { LighthouseSettings } from "./platform.js";
import { accepted, contentOf, hasCode, isOutage } from "./reply.js";

const WRONG_PASSWORD = 41;
const LAPSED_TOKEN = 42;
const loginReply = z.object({
  state: z.string(),
  session: z
    .string()
    .regex(/^[!-~]+$/)
    .optional(),
});

export interface Call {
  /** Completes "would not ...". */
  readonly doing: string;
  readonly path: string;
  readonly method?: string;
  readonly body?: object;
  readonly fix?: string;
  readonly signal: AbortSignal;
}

/** One login to the REST API, renewed when it lapses. */
export class Session {
  readonly address: string;
  readonly api: string;
  #token: string | undefined;

  constructor(
    private readonly client: ApplianceClient,
    private readonly target: Target<LighthouseSettings>,
    private readonly services: Services,
  ) {
    this.address = client.address;
    this.api = `/api/${target.settings.api_version}`;
  }

  async send(call: Call): Promise<HttpResponse> {
    this.#token ??= await this.#logIn(call.signal);
    let response = await this.#exchange(call);
    if (hasCode(response, LAPSED_TOKEN)) {
      this.#token = undefined;
      this.#token = await this.#logIn(call.signal);
      response = await this.#exchange(call);
    }
    return accepted(response, this.address, call.doing, call.fix);
  }

  /** Begins `work` again, from its first read, for as long as the web server may be restarting. */
  async throughOutages<T>(work: () => Promise<T>, signal: AbortSignal): Promise<T> {
    let outage = new Error();
    const ask = async () => {
      try {
        return { value: await work() };
      } catch (error) {
        if (!isOutage(error)) throw error;
        outage = error;
        return undefined;
      }
    };
    const timeoutMs = this.target.settings.restart_timeout_seconds * SECOND;
    return (await pollUntil(ask, { clock: this.services.clock, signal, timeoutMs, timedOut: () => outage })).value;
  }

  async logOut(): Promise<void> {
    if (this.#token === undefined) return;
    const path = `${this.api}/sessions/${encodeURIComponent(this.#token)}`;
    const call = { doing: "log out", method: "DELETE", path, signal: uninterrupted() };
    const response = await this.#exchange(call, 10 * SECOND).finally(() => {
      this.#token = undefined;
    });
    if (!hasCode(response, LAPSED_TOKEN)) accepted(response, this.address, call.doing);
  }

  async #logIn(signal: AbortSignal): Promise<string> {
    const { name, username, password } = await this.client.passwordLogin("Lighthouse");
    // Connects before taking the credential's turn, so that a dead device holds up no other.
    await this.client.send({ path: "/", signal });
    const doing = `log ${username} in`;
    const call = { doing, method: "POST", path: `${this.api}/sessions`, body: { username, password }, signal };
    const exchangePassword = async () => {
      const response = await this.#exchange(call);
      if (hasCode(response, WRONG_PASSWORD)) {
        throw new PasswordRejected(`${this.address} rejected the password of ${username}.`, {
          fix: `Check the password of the credential ${name}, and that the account is not locked.`,
        });
      }
      const { state, session } =
        response.status === 303
          ? { state: "redirected", session: undefined }
          : contentOf(accepted(response, this.address, doing), loginReply, this.address);
      if (session) this.services.secrets.protect(session);
      if (state === "authenticated" && session) return session;
      throw new CertwheelError(`${this.address} wants more than a password from ${username}.`, {
        fix: "Use a local account with no second factor.",
      });
    };
    return this.target.guard.attempt(name, exchangePassword, signal);
  }

  /** The default allows for making a large RSA key. */
  #exchange({ path, method = "GET", body, signal }: Call, timeoutMs = 120 * SECOND): Promise<HttpResponse> {
    const headers = {
      ...(this.#token !== undefined && { authorization: `Token ${this.#token}` }),
      ...(body && { "content-type": "application/json" }),
    };
    return this.client.send({ path, method, headers, body: body && JSON.stringify(body), signal, timeoutMs });
  }
}
