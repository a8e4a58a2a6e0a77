import type { Wiring } from "../../engine/wiring.js";
import type { Actor } from "../../rotation/audit/audit.js";
import { SECOND } from "../../runtime/clock.js";
import { type User, userName } from "./accounts.js";
import { BrowserFlow } from "./browser-flow.js";
import type { Caller } from "./caller.js";
import { Guesses } from "./guesses.js";
import { Introspection } from "./introspection.js";
import { Lapsing } from "./lapsing.js";
import { Oidc } from "./oidc.js";
import { Passwords } from "./passwords.js";
import { badToken, tooMany, unauthorised } from "./refusal.js";
import { SESSION_PREFIX, Sessions } from "./sessions.js";
import { TOKEN_PREFIX, Tokens } from "./tokens.js";
import { Users } from "./users.js";

const BEARER = /^bearer +([\w.~+/-]{1,16384}=*)$/i;

interface Login {
  readonly username: string;
  readonly password: string;
}

/** Every way of proving who one is. */
export class Identity {
  readonly users: Users;
  readonly tokens: Tokens;
  readonly sessions: Sessions;
  readonly browser: BrowserFlow | undefined;
  readonly #passwords: Passwords;
  readonly #guesses: Guesses;
  readonly #oidc: Oidc | undefined;
  readonly #introspection: Introspection | undefined;

  constructor(private readonly wiring: Wiring) {
    const { store, services, audit } = wiring;
    const { sign_in, oidc, introspection } = wiring.config.settings.api;
    const notes = new Lapsing(store, services.clock);
    this.#passwords = new Passwords(sign_in.password_cost);
    this.#guesses = new Guesses(notes, services.clock);
    this.users = new Users(wiring, this.#passwords, this.#guesses);
    this.tokens = new Tokens(wiring);
    this.sessions = new Sessions(wiring, notes);
    this.#oidc = oidc && new Oidc(oidc, services);
    this.#introspection = introspection && new Introspection(introspection, services);
    if (this.#oidc && oidc?.client_id && oidc.redirect_uri) {
      const client = { client_id: oidc.client_id, redirect_uri: oidc.redirect_uri };
      this.browser = new BrowserFlow({ oidc: this.#oidc, client, sessions: this.sessions, audit });
    }
  }

  async callerOf(request: Request): Promise<Caller> {
    const token = BEARER.exec(request.headers.get("authorization") ?? "")?.[1];
    if (!token) throw unauthorised("This needs an Authorization header of the form `Bearer TOKEN`.");
    // Whatever holds a token of ours is judged here, even a spoiled one, and so never reaches the provider.
    if (token.includes(SESSION_PREFIX)) return this.#inSession(token);
    if (token.startsWith(TOKEN_PREFIX) || /_[0-9a-f]{64}/.test(token.split(TOKEN_PREFIX)[1] ?? "")) {
      return this.tokens.check(token);
    }
    if (this.#oidc?.recognises(token)) return this.#oidc.check(token);
    if (this.#introspection) return this.#introspection.check(token);
    throw badToken();
  }

  /** Returns the whole value of an `Authorization` header. */
  async signIn(login: Login, actor: Actor): Promise<string> {
    const { name, user } = await this.#prove(login, actor, "user.sign_in");
    await this.users.rehash(name, user, login.password);
    const token = await this.sessions.begin({ sub: name, epoch: user.epoch });
    const details = { method: "password" };
    await this.wiring.audit.note(
      { actor: { ...actor, name }, action: "user.sign_in", resource: name, details },
      "success",
    );
    return token;
  }

  async changePassword(login: Login, password: string, actor: Actor): Promise<void> {
    const { name, user } = await this.#prove(login, actor, "user.update");
    await this.users.change(name, { password }, { actor: { ...actor, name }, reach: { role: "ADMIN" } }, user.epoch);
  }

  async #prove({ username, password }: Login, actor: Actor, action: string): Promise<{ name: string; user: User }> {
    const name = username.toLowerCase();
    const turn = await this.#guesses.take(name, actor.from);
    const user = userName.safeParse(name).success ? await this.users.get(name) : undefined;
    // A name that is nobody's may be a password.
    const entry = { actor, action, resource: user ? name : "(unknown user)" };
    const deny = (error: string) =>
      this.wiring.audit.note({ ...entry, details: { method: "password", error } }, "denied");
    if (!turn.allowed) {
      if (turn.first) await deny("too many wrong passwords");
      throw tooMany("Too many wrong passwords.", turn.waitMs);
    }
    if (!(await this.#passwords.matches(password, user?.password)) || !user) {
      await deny("wrong user name or password");
      throw unauthorised("The user name or the password is wrong.");
    }
    await turn.succeeded();
    return { name, user };
  }

  async #inSession(jwt: string): Promise<Caller> {
    const claims = await this.sessions.check(jwt);
    const proof = { session: claims.jti, expires: claims.exp * SECOND };
    if ("groups" in claims) {
      if (!this.#oidc) throw badToken();
      return { kind: "sso", ...proof, principal: this.#oidc.principalOf(claims) };
    }
    const user = await this.users.get(claims.sub);
    if (user?.epoch !== claims.epoch) throw badToken();
    const { epoch, role, names } = user;
    return { kind: "user", ...proof, epoch, principal: { name: claims.sub, role, names } };
  }
}

const identities = new WeakMap<Wiring, Identity>();

/** One for each wiring, so that its caches and its cap on hashes are shared by every route. */
export function identityOf(wiring: Wiring): Identity {
  const identity = identities.get(wiring) ?? new Identity(wiring);
  identities.set(wiring, identity);
  return identity;
}
