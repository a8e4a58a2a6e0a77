import type { Target } from "../../rotation/device.js";
import { PasswordRejected } from "../../rotation/login-guard.js";
import { SECOND } from "../../runtime/clock.js";
import { CertwheelError } from "../../runtime/errors.js";
import { type HttpResponse, NetworkError } from "../../runtime/http.js";
import { Semaphore } from "../../runtime/semaphore.js";
import type { Services } from "../../runtime/services.js";
import { pollUntil } from "../../runtime/waiting.js";
import type { ApplianceClient } from "../appliance/client.js";
import { NotLoggedIn, Refused, resultOf, Unavailable } from "./reply.js";
import type { PanosSettings } from "./settings.js";
import { type Element, textAt, toXml } from "./xml.js";

type Fields = Readonly<Record<string, string | undefined>>;

/** One user's API key on one device. Its assets share it, since a second keygen may end the first key. */
export class Login {
  key: string | undefined;
  /** When a password that had worked was refused, as happens in passing while the web server starts. */
  doubtedAt: number | undefined;
  readonly turns = new Semaphore(1);
}

const DOUBT_MS = 60 * SECOND;
const FIRST_CONTACT_MS = 2 * SECOND;

export interface Connection {
  readonly client: ApplianceClient;
  readonly login: Login;
  readonly target: Target<PanosSettings>;
  readonly services: Services;
}

/** The XML API for the length of one step. Requests outlast a lapsed key and a restart, so each must bear repeating. */
export class Session {
  readonly address: string;
  readonly settings: PanosSettings;

  constructor(
    private readonly connection: Connection,
    private readonly signal: AbortSignal,
    /** Whether the device is known to have been up, so that silence is worth waiting out. */
    private readonly expected: boolean,
  ) {
    this.address = connection.client.address;
    this.settings = connection.target.settings;
  }

  async username(): Promise<string> {
    return (await this.connection.target.credential()).username;
  }

  poll<T>(ask: () => Promise<T | undefined>, timeoutMs: number, timedOut: () => Error): Promise<T> {
    return pollUntil(ask, { clock: this.connection.services.clock, signal: this.signal, timeoutMs, timedOut });
  }

  call(doing: string, fields: Fields, file?: string): Promise<Element | undefined> {
    return this.#exchange(fields, file, (response) => resultOf(response, this.address, doing));
  }

  /** A download is bare PEM, and a failure is XML. */
  download(doing: string, fields: Fields): Promise<string> {
    return this.#exchange(fields, undefined, (response) => {
      const text = response.body.toString().trim();
      if (response.status === 200 && text.startsWith("-----BEGIN ")) return `${text}\n`;
      resultOf(response, this.address, doing);
      throw new CertwheelError(`${this.address} sent no file when asked to ${doing}.`);
    });
  }

  op(doing: string, command: Element, vsys?: string): Promise<Element | undefined> {
    return this.call(doing, { type: "op", cmd: toXml(command), vsys });
  }

  candidate(xpath: string): Promise<readonly Element[]> {
    return this.#read("get", xpath);
  }

  /** `xpath` must name a single node. */
  async running(xpath: string): Promise<Element | undefined> {
    return (await this.#read("show", xpath))[0];
  }

  async write(action: "set" | "edit" | "delete", xpath: string, content?: Element): Promise<void> {
    await this.call(`${action} ${xpath}`, { type: "config", action, xpath, element: content && toXml(content) });
  }

  async #read(action: string, xpath: string): Promise<readonly Element[]> {
    try {
      return (await this.call(`read ${xpath}`, { type: "config", action, xpath }))?.children ?? [];
    } catch (error) {
      if (error instanceof Refused && (error.code === "7" || /No such node/i.test(error.message))) return [];
      throw error;
    }
  }

  async #exchange<T>(fields: Fields, file: string | undefined, read: (response: HttpResponse) => T): Promise<T> {
    const { login } = this.connection;
    let problem = new Error();
    let refusedKey: string | undefined;
    const ask = async () => {
      let key: string | undefined;
      try {
        key = await login.turns.run(() => this.#key(refusedKey), this.signal);
        const value = read(await this.#post({ ...fields, key }, file));
        login.doubtedAt = undefined;
        return { value };
      } catch (error) {
        if (!(error instanceof NotLoggedIn || error instanceof NetworkError || error instanceof Unavailable))
          throw error;
        if (error instanceof NotLoggedIn) refusedKey = key ?? refusedKey;
        problem = error;
        return undefined;
      }
    };
    const patience = this.settings.restart_timeout_seconds * SECOND;
    const timeoutMs = this.expected || login.key ? patience : Math.min(patience, FIRST_CONTACT_MS);
    return (await this.poll(ask, timeoutMs, () => problem)).value;
  }

  async #key(refused: string | undefined): Promise<string> {
    const { client, login, target, services } = this.connection;
    const { clock } = services;
    const doubtMs = Math.min(DOUBT_MS, (this.settings.restart_timeout_seconds * SECOND) / 2);
    const waiting = login.doubtedAt !== undefined && clock.now() < login.doubtedAt + doubtMs;
    if (login.key && (login.key !== refused || waiting)) return login.key;

    const { name, username, password } = await client.passwordLogin("PAN-OS");
    // Connects before taking the credential's turn, so that a dead device holds up no other.
    await client.send({ path: "/", signal: this.signal });
    const keygen = async () => {
      try {
        return resultOf(
          await this.#post({ type: "keygen", user: username, password }),
          this.address,
          `log ${username} in`,
        );
      } catch (error) {
        if (!(error instanceof NotLoggedIn)) throw error;
        if (login.key && login.doubtedAt === undefined) {
          login.doubtedAt = clock.now();
          throw error;
        }
        const fix = `Check the password of the credential ${name}, and that the account is not locked.`;
        throw new PasswordRejected(error.message, { fix });
      }
    };
    const key = textAt(await target.guard.attempt(name, keygen, this.signal), "key");
    if (!key) throw new CertwheelError(`${this.address} accepted the login, but sent no API key.`);
    services.secrets.protect(key);
    login.key = key;
    return key;
  }

  /** The key goes in the body: 8.1 has no header for it, and a URL is logged. */
  async #post(fields: Fields, file?: string): Promise<HttpResponse> {
    const form = file === undefined ? new URLSearchParams() : new FormData();
    for (const [name, value] of Object.entries(fields)) if (value !== undefined) form.append(name, value);
    if (form instanceof FormData) form.append("file", new Blob([file ?? ""]), "certificate.pem");
    const encoded = new Response(form);
    return this.connection.client.send({
      path: fields.type === "import" ? "/api/?type=import" : "/api/",
      method: "POST",
      headers: { "content-type": encoded.headers.get("content-type") ?? "" },
      body: new Uint8Array(await encoded.arrayBuffer()),
      signal: this.signal,
      // A small model takes long over an RSA key.
      timeoutMs: 120 * SECOND,
      maxBytes: 16 << 20,
    });
  }
}
