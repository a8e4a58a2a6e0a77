import { createHash } from "node:crypto";
import { z } from "zod";
import type { IntrospectionSettings } from "../../config/access.js";
import { SECOND } from "../../runtime/clock.js";
import type { Services } from "../../runtime/services.js";
import { SCOPES } from "../principal.js";
import { Problem } from "../problem.js";
import type { Caller } from "./caller.js";
import { answerOf, Provider } from "./provider.js";
import type { Reach } from "./reach.js";
import { badToken } from "./refusal.js";

const MAX_CACHED = 10_000;
const READER: Reach = { role: "DEVELOPER", scopes: ["read", "status"] };
const WRITER: Reach = { role: "PRIVILEGED", scopes: SCOPES.filter((scope) => scope !== "admin") };

const answerSchema = z.object({
  active: z.boolean(),
  scope: z.string().nullish(),
  sub: z.string().nullish(),
  client_id: z.string().nullish(),
  token_type: z.string().nullish(),
  aud: z.union([z.string(), z.array(z.string())]).nullish(),
  exp: z.number().nullish(),
  nbf: z.number().nullish(),
  cnf: z.unknown().optional(),
});

/** RFC 7662. */
export class Introspection {
  readonly #provider: Provider;
  readonly #cache = new Map<string, { readonly caller: Promise<Caller>; readonly until: number }>();

  constructor(
    private readonly settings: IntrospectionSettings,
    private readonly services: Services,
  ) {
    this.#provider = new Provider(services, settings.roots);
  }

  async check(token: string): Promise<Caller> {
    const { clock } = this.services;
    const key = createHash("sha256").update(token).digest("base64");
    let entry = this.#cache.get(key);
    if (!entry || entry.until <= clock.now()) {
      const [oldest] = this.#cache.keys();
      if (oldest && this.#cache.size >= MAX_CACHED) this.#cache.delete(oldest);
      entry = { caller: this.#ask(token), until: clock.now() + this.settings.cache_seconds * SECOND };
      this.#cache.set(key, entry);
      entry.caller.catch(() => this.#cache.delete(key));
    }
    const caller = await entry.caller;
    if (caller.expires !== undefined && caller.expires <= clock.now()) throw badToken();
    return caller;
  }

  async #ask(token: string): Promise<Caller> {
    const { url, audience, require_token_type, read_scope, write_scope, names } = this.settings;
    const response = await this.#provider.post(url, { token, token_type_hint: "access_token" }, this.settings);
    // Some providers answer so for a kind of token that they do not introspect.
    if (response.status === 400 && response.body.includes("unsupported_token_type")) throw badToken();
    const { active, scope, sub, client_id, token_type, aud, exp, nbf, cnf } = answerOf(url, response, answerSchema);
    const bearer = !cnf && (token_type ? /^(bearer|access_token)$/i.test(token_type) : !require_token_type);
    const ours = audience === undefined || [aud].flat().includes(audience);
    if (!active || !bearer || !ours || (nbf ?? 0) * SECOND > this.services.clock.now()) throw badToken();
    const granted = scope?.split(" ") ?? [];
    const reach = granted.includes(write_scope) ? WRITER : granted.includes(read_scope) ? READER : undefined;
    if (!reach) throw new Problem(403, `The token has neither the scope ${read_scope} nor ${write_scope}.`);
    const name = sub ? `oauth:${sub}` : `oauth-client:${client_id ?? "unknown"}`;
    const expires = typeof exp === "number" ? exp * SECOND : undefined;
    return { kind: "provider", principal: { name, ...reach, names }, expires };
  }
}
