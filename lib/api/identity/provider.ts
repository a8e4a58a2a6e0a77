import type { z } from "zod";
import { SECOND } from "../../runtime/clock.js";
import { messageOf } from "../../runtime/errors.js";
import type { HttpRequest, HttpResponse } from "../../runtime/http.js";
import { once } from "../../runtime/memo.js";
import type { Services } from "../../runtime/services.js";
import { uninterrupted } from "../../runtime/waiting.js";
import { Problem } from "../problem.js";

interface Client {
  readonly client_id: string;
  readonly client_secret?: string | undefined;
}

/** The cause goes to the log alone: the caller is not yet known. */
export function providerDown(cause: unknown): Problem {
  return new Problem(503, "The identity provider gave no usable answer, so the request is refused.", {
    cause,
    fix: "Try again later. The server's log has the cause.",
  });
}

/** Requests to an identity provider. */
export class Provider {
  readonly #http = once(async () => {
    if (!this.roots) return this.services.http();
    const { parseRoots } = await import("../../x509/chain.js");
    return this.services.http({ roots: parseRoots(await this.services.readFile(this.roots), this.roots) });
  });

  constructor(
    private readonly services: Services,
    private readonly roots: string | undefined,
  ) {}

  async get<T>(url: string, schema: z.ZodType<T>, headers: Record<string, string> = {}): Promise<T> {
    return answerOf(url, await this.#send({ url, headers }), schema);
  }

  async post(url: string, form: Record<string, string>, { client_id, client_secret }: Client): Promise<HttpResponse> {
    const headers: Record<string, string> = { "content-type": "application/x-www-form-urlencoded" };
    if (client_secret) {
      const secret = await this.services.secrets.read(client_secret).catch((cause) => {
        throw providerDown(cause);
      });
      headers.authorization = `Basic ${btoa([client_id, secret].map(encodeURIComponent).join(":"))}`;
    }
    const body = new URLSearchParams(client_secret ? form : { ...form, client_id }).toString();
    return this.#send({ url, method: "POST", headers, body });
  }

  async #send(request: Omit<HttpRequest, "signal">): Promise<HttpResponse> {
    const limits = { signal: uninterrupted(), timeoutMs: 5 * SECOND, maxBytes: 1 << 20 };
    try {
      const headers = { accept: "application/json", ...request.headers };
      return await (await this.#http()).send({ ...request, ...limits, headers });
    } catch (cause) {
      throw providerDown(cause);
    }
  }
}

export function answerOf<T>(url: string, { status, body }: HttpResponse, schema: z.ZodType<T>): T {
  if (status !== 200) throw providerDown(new Error(`${url} answered with status ${status}.`));
  try {
    return schema.parse(JSON.parse(body.toString()));
  } catch (error) {
    // The parser's own message quotes the text, which may hold a token.
    const why = error instanceof SyntaxError ? "it is not JSON" : messageOf(error);
    throw providerDown(new Error(`The answer of ${url} cannot be used: ${why}`));
  }
}
