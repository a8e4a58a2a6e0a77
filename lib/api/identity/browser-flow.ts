import { createHash, randomBytes } from "node:crypto";
import { parse, serialize } from "hono/utils/cookie";
import { z } from "zod";
import type { Actor, Audit } from "../../rotation/audit/audit.js";
import { MINUTE, SECOND } from "../../runtime/clock.js";
import { messageOf } from "../../runtime/errors.js";
import { asProblem } from "../problem.js";
import type { Oidc } from "./oidc.js";
import { answerOf, providerDown } from "./provider.js";
import { unauthorised } from "./refusal.js";
import type { Sessions } from "./sessions.js";

const FLOW_MS = 10 * MINUTE;
/** Starts the `state` of a sign-in that the console began. */
export const FROM_CONSOLE = "console.";

const flowSchema = z.object({ state: z.string(), nonce: z.string(), verifier: z.string() });
const grantSchema = z.object({ id_token: z.string(), access_token: z.string() });

/** Not strict: providers add parameters of their own. */
export const callbackQuery = z.object({
  state: z.string().max(200),
  code: z.string().max(4096).optional(),
  iss: z.string().max(2048).optional(),
  error: z.string().max(200).optional(),
});
type Callback = z.output<typeof callbackQuery>;

interface Parts {
  readonly oidc: Oidc;
  readonly client: { readonly client_id: string; readonly redirect_uri: string };
  readonly sessions: Sessions;
  readonly audit: Audit;
}

/** The authorization-code flow. Its state is in a signed cookie, which ties it to one browser and to no one server. */
export class BrowserFlow {
  readonly #secure: boolean;
  readonly #cookieName: string;

  constructor(private readonly parts: Parts) {
    this.#secure = new URL(parts.client.redirect_uri).protocol === "https:";
    this.#cookieName = `${this.#secure ? "__Host-" : ""}certwheel-sign-in`;
  }

  async begin(statePrefix = ""): Promise<{ location: string; cookie: string }> {
    const { oidc, client, sessions } = this.parts;
    const random = () => randomBytes(32).toString("base64url");
    const flow = { state: statePrefix + random(), nonce: random(), verifier: random() };
    const url = new URL(await this.#endpoint("authorization_endpoint"));
    const query = {
      ...client,
      response_type: "code",
      scope: [...new Set(["openid", ...oidc.settings.scopes])].join(" "),
      state: flow.state,
      nonce: flow.nonce,
      code_challenge: createHash("sha256").update(flow.verifier).digest("base64url"),
      code_challenge_method: "S256",
    };
    for (const [name, value] of Object.entries(query)) url.searchParams.set(name, value);
    return { location: url.href, cookie: this.#cookie(await sessions.seal("sign-in", flow, FLOW_MS), FLOW_MS) };
  }

  async finish(callback: Callback, cookies: string, actor: Actor): Promise<{ token: string; cookie: string }> {
    const { oidc, sessions, audit } = this.parts;
    const entry = { action: "user.sign_in", resource: "(unknown user)", details: { method: "oidc" } };
    try {
      const holder = oidc.holderOf(await this.#claims(callback, cookies));
      entry.resource = holder.sub;
      const { name } = oidc.principalOf(holder);
      const token = await sessions.begin(holder);
      await audit.note({ ...entry, actor: { ...actor, name } }, "success");
      return { token, cookie: this.#cookie("", 0) };
    } catch (error) {
      const details = { ...entry.details, error: messageOf(error) };
      await audit.note({ ...entry, actor, details }, asProblem(error).status < 500 ? "denied" : "failure");
      throw error;
    }
  }

  async #claims({ state, code, iss, error }: Callback, cookies: string): Promise<Record<string, unknown>> {
    const { oidc, client, sessions } = this.parts;
    const { issuer, client_secret, name_claim, groups_claim } = oidc.settings;
    const flow = await sessions.unseal("sign-in", parse(cookies)[this.#cookieName] ?? "", flowSchema);
    if (flow?.state !== state) throw unauthorised("This sign-in was not begun in this browser, or took too long.");
    if (iss !== undefined && iss !== issuer) throw unauthorised("This answer comes from another provider.");
    if (!code) throw unauthorised(`The provider did not sign you in (${error?.replace(/\W/g, "") ?? "no code"}).`);

    const url = await this.#endpoint("token_endpoint");
    const { client_id, redirect_uri } = client;
    const form = { grant_type: "authorization_code", code, redirect_uri, code_verifier: flow.verifier };
    const response = await oidc.provider.post(url, form, { client_id, client_secret });
    if (response.status === 400) throw unauthorised("The provider refused the code. Sign in again.");
    const { id_token, access_token } = answerOf(url, response, grantSchema);
    const claims = await oidc.verify(id_token, client_id);
    if (claims.nonce !== flow.nonce || (claims.azp ?? client_id) !== client_id) {
      throw unauthorised("The provider's ID token belongs to another sign-in.");
    }

    const { userinfo_endpoint } = await oidc.endpoints();
    if (!userinfo_endpoint || (name_claim in claims && groups_claim in claims)) return claims;
    const sameUser = z.looseObject({ sub: z.literal(claims.sub) });
    const more = await oidc.provider.get(userinfo_endpoint, sameUser, { authorization: `Bearer ${access_token}` });
    return { ...more, ...claims };
  }

  async #endpoint(name: "authorization_endpoint" | "token_endpoint"): Promise<string> {
    const url = (await this.parts.oidc.endpoints())[name];
    if (!url) throw providerDown(new Error(`The provider's metadata has no ${name}.`));
    return url;
  }

  #cookie(value: string, lifetimeMs: number): string {
    const maxAge = lifetimeMs / SECOND;
    return serialize(this.#cookieName, value, {
      path: "/",
      httpOnly: true,
      sameSite: "Lax",
      secure: this.#secure,
      maxAge,
    });
  }
}
