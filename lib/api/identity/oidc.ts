import { createLocalJWKSet, decodeJwt, errors, type JWTPayload, type JWTVerifyGetKey, jwtVerify } from "jose";
import { z } from "zod";
import { type OidcSettings, providerUrl } from "../../config/access.js";
import { MINUTE, SECOND } from "../../runtime/clock.js";
import { expiring } from "../../runtime/expiring.js";
import type { Services } from "../../runtime/services.js";
import { type Principal, ROLES } from "../principal.js";
import { Problem } from "../problem.js";
import type { Caller } from "./caller.js";
import { Provider } from "./provider.js";
import { badToken, unauthorised } from "./refusal.js";

const KEYS_MS = 5 * MINUTE;
/** Tokens with made-up key ids must not turn into as many requests to the provider. */
const NEW_KEYS_MS = 10 * SECOND;
const SKEW_SECONDS = 5;

const keySet = z.object({ keys: z.array(z.looseObject({ kty: z.string() })) });
const groupList = z.union([z.string().transform((group) => [group]), z.array(z.unknown())]).catch([]);

/** An OpenID provider: its endpoints, its signatures, and what its groups may do here. */
export class Oidc {
  readonly provider: Provider;
  readonly endpoints;
  readonly #key: JWTVerifyGetKey;

  constructor(
    readonly settings: OidcSettings,
    private readonly services: Services,
  ) {
    const { clock } = services;
    this.provider = new Provider(services, settings.roots);
    const metadata = z.object({
      issuer: z.literal(settings.issuer),
      jwks_uri: providerUrl,
      authorization_endpoint: providerUrl.optional(),
      token_endpoint: providerUrl.optional(),
      userinfo_endpoint: providerUrl.optional(),
    });
    const discovery = `${settings.issuer.replace(/\/$/, "")}/.well-known/openid-configuration`;
    this.endpoints = expiring(clock, KEYS_MS, () => this.provider.get(discovery, metadata));

    let latest: { keys: JWTVerifyGetKey; at: number } | undefined;
    const fresh = expiring(clock, NEW_KEYS_MS, async () => {
      const keys = createLocalJWKSet(await this.provider.get((await this.endpoints()).jwks_uri, keySet));
      latest = { keys, at: clock.now() };
      return keys;
    });
    this.#key = async (header, token) => {
      try {
        if (latest && clock.now() < latest.at + KEYS_MS) return await latest.keys(header, token);
      } catch (error) {
        if (!(error instanceof errors.JWKSNoMatchingKey)) throw error;
      }
      return (await fresh())(header, token);
    };
  }

  /** Whether the token is for `check` to judge. */
  recognises(token: string): boolean {
    try {
      return this.settings.audience !== undefined && decodeJwt(token).iss === this.settings.issuer;
    } catch {
      return false;
    }
  }

  async check(jwt: string): Promise<Caller> {
    const claims = await this.verify(jwt, this.settings.audience ?? []);
    // A token that is bound to a key is worth nothing without the proof, which is not checked here.
    if (claims.cnf !== undefined) throw badToken();
    const principal = this.principalOf(this.holderOf(claims));
    return { kind: "provider", principal, expires: claims.exp && claims.exp * SECOND };
  }

  async verify(jwt: string, audience: string | string[]): Promise<JWTPayload> {
    const { issuer, algorithms } = this.settings;
    const currentDate = new Date(this.services.clock.now());
    const terms = { issuer, audience, algorithms, currentDate, clockTolerance: SKEW_SECONDS };
    try {
      return (await jwtVerify(jwt, this.#key, { ...terms, requiredClaims: ["exp", "sub"] })).payload;
    } catch (error) {
      throw error instanceof Problem ? error : badToken();
    }
  }

  /** The caller's name, and those of their groups that the config knows. */
  holderOf(claims: Readonly<Record<string, unknown>>): { sub: string; groups: string[] } {
    const { name_claim, groups_claim, groups } = this.settings;
    const name = z.string().min(1).max(255).safeParse(claims[name_claim]).data;
    if (!name) throw unauthorised(`The provider gave no ${name_claim} claim to name you by.`);
    if (name_claim === "email" && String(claims.email_verified) === "false") {
      throw unauthorised("The provider has not verified your email address.");
    }
    const own: unknown[] = groupList.parse(claims[groups_claim]);
    return { sub: `oidc:${name}`, groups: Object.keys(groups).filter((group) => own.includes(group)) };
  }

  /** The highest role, with the names of the groups that give it: a lower group must not widen a higher role. */
  principalOf({ sub: name, groups }: { sub: string; groups: readonly string[] }): Principal {
    const grants = Object.entries(this.settings.groups).flatMap(([group, grant]) =>
      groups.includes(group) ? grant : [],
    );
    const role = ROLES.findLast((each) => grants.some((grant) => grant.role === each));
    if (!role) throw new Problem(403, `${name} is in no group that has a role here.`);
    const limits = grants.filter((grant) => grant.role === role).map(({ names }) => names);
    return { name, role, names: limits.includes(undefined) ? undefined : limits.flatMap((names) => names ?? []) };
  }
}
