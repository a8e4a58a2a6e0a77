import { createHash, randomBytes, timingSafeEqual } from "node:crypto";
import { z } from "zod";
import { namePatterns } from "../../config/access.js";
import type { Wiring } from "../../engine/wiring.js";
import type { Actor } from "../../rotation/audit/audit.js";
import type { Collection } from "../../rotation/collection.js";
import { DAY } from "../../runtime/clock.js";
import { ROLES, SCOPES } from "../principal.js";
import { Problem } from "../problem.js";
import { type Account, accountsIn, type StoredToken } from "./accounts.js";
import type { Caller } from "./caller.js";
import { coversNames, type Reach, requireWithin } from "./reach.js";
import { badToken } from "./refusal.js";

export const TOKEN_PREFIX = "cwt_";
const FORM = /^cwt_([\w-]{2,300})_[0-9a-f]{64}$/;
/** With the most names each, they still fit one DynamoDB item. */
const MAX_TOKENS = 32;
const MAX_ID_LENGTH = 200;

/** `ci` was made by the CLI, `alice:ci` by alice, and `alice:ci~job` by that token. */
export const tokenId = z
  .string()
  .max(MAX_ID_LENGTH)
  .regex(/^[\w.@+:~-]+$/, "is not the id of a token")
  .refine((id) => !FORM.test(id), "is the token itself, not its id");

export const newToken = z.strictObject({
  name: z.string().regex(/^[a-z0-9][a-z0-9._-]{0,39}$/, "must be 1 to 40 lower-case letters, digits and . _ -"),
  scopes: z.array(z.enum(SCOPES)).min(1).max(SCOPES.length),
  role: z.enum(ROLES).optional().describe("Default: its maker's."),
  names: namePatterns.optional().describe("Default: its maker's."),
  expires_in_days: z.number().positive().max(366).default(90),
});

export const shownToken = z.object({
  id: z.string(),
  role: z.enum(ROLES),
  scopes: z.array(z.enum(SCOPES)),
  names: z.array(z.string()).optional(),
  created: z.iso.datetime(),
  expires: z.iso.datetime(),
});
type ShownToken = z.infer<typeof shownToken>;

/** Whoever can run the CLI can write the store, so it is limited by nothing. */
export const OPERATOR = { kind: "operator", principal: { name: "operator", role: "ADMIN" } } as const;
type Maker = Caller | typeof OPERATOR;

export class Tokens {
  readonly #accounts: Collection<Account>;

  constructor(private readonly wiring: Wiring) {
    this.#accounts = accountsIn(wiring.store);
  }

  /** One read and one SHA-256: the secret is 256 random bits, so a slow hash would add nothing. */
  async check(text: string): Promise<Caller> {
    const id = Buffer.from(FORM.exec(text)?.[1] ?? "", "base64url").toString();
    if (!tokenId.safeParse(id).success) throw badToken();
    const token = (await this.#accounts.get(accountOf(id)))?.tokens.find((each) => each.id === id);
    if (!token || !timingSafeEqual(Buffer.from(hashOf(text)), Buffer.from(token.hash))) throw badToken();
    if (token.expires <= this.wiring.services.clock.now()) throw badToken();
    const { role, scopes, names } = token;
    return { kind: "token", token, expires: token.expires, principal: { name: `token:${id}`, role, scopes, names } };
  }

  async create(asked: z.output<typeof newToken>, maker: Maker, actor: Actor): Promise<ShownToken & { token: string }> {
    const own: Reach = maker.principal;
    const { name, scopes, role = own.role, names = own.names && [...own.names] } = asked;
    const prefix = prefixOf(maker);
    const id = `${prefix ?? ""}${name}`;
    const created = this.wiring.services.clock.now();
    const latest = maker.kind === "token" ? maker.expires : Number.POSITIVE_INFINITY;
    const expires = Math.min(created + Math.ceil(asked.expires_in_days * DAY), latest);
    const text = `${TOKEN_PREFIX}${Buffer.from(id).toString("base64url")}_${randomBytes(32).toString("hex")}`;
    const token = { id, hash: hashOf(text), role, scopes, names, created, expires };
    const details = { role, scopes: scopes.join(" "), names: names?.join(" ") ?? "*", expires: shown(token).expires };

    await this.wiring.audit.record({ actor, action: "token.create", resource: `token:${id}`, details }, async () => {
      if (prefix === undefined) {
        throw new Problem(
          403,
          "The provider's callers cannot make API tokens: nothing would end one when they leave.",
          {
            fix: "Use a token of the provider's, or have one made with `certwheel tokens add`.",
          },
        );
      }
      if (id.length > MAX_ID_LENGTH) throw new Problem(400, `The id would be over ${MAX_ID_LENGTH} characters long.`);
      requireWithin(token, own);
      await this.#accounts.update(accountOf(id), (account) => {
        if (!stillStands(maker, account)) throw badToken();
        const live = account?.tokens.filter((each) => each.expires > created) ?? [];
        if (live.some((each) => each.id === id)) throw new Problem(409, `There is already a token ${id}.`);
        if (live.length < MAX_TOKENS) return { ...account, tokens: [...live, token] };
        throw new Problem(409, `The limit is ${MAX_TOKENS} tokens for one maker.`, { fix: "Remove one first." });
      });
    });
    return { ...shown(token), token: text };
  }

  async list(caller: Maker): Promise<ShownToken[]> {
    const found: ShownToken[] = [];
    for await (const { value } of this.#accounts.all()) {
      found.push(...value.tokens.filter((token) => mayManage(caller, token)).map(shown));
    }
    return found.sort((a, b) => (a.id < b.id ? -1 : 1));
  }

  /** The tokens that it made go with it. */
  async remove(id: string, caller: Maker, actor: Actor): Promise<void> {
    await this.wiring.audit.record({ actor, action: "token.delete", resource: `token:${id}` }, () =>
      this.#accounts.update(accountOf(id), (account) => {
        if (!account?.tokens.some((token) => token.id === id && mayManage(caller, token))) {
          throw new Problem(404, `There is no token ${id}.`);
        }
        const tokens = account.tokens.filter((token) => token.id !== id && !token.id.startsWith(`${id}~`));
        return account.user || tokens.length > 0 ? { ...account, tokens } : undefined;
      }),
    );
  }
}

function prefixOf(maker: Maker): string | undefined {
  if (maker.kind === "user") return `${maker.principal.name}:`;
  if (maker.kind === "token") return `${maker.token.id}~`;
  return maker.kind === "operator" ? "" : undefined;
}

function accountOf(id: string): string {
  const colon = id.indexOf(":");
  return colon > 0 ? id.slice(0, colon) : `token:${id.split("~")[0]}`;
}

/** The maker may have been ended since the request was let in. */
function stillStands(maker: Maker, account: Account | undefined): boolean {
  if (maker.kind === "user") return account?.user?.epoch === maker.epoch;
  return maker.kind !== "token" || (account?.tokens.some(({ hash }) => hash === maker.token.hash) ?? false);
}

function mayManage(caller: Maker, token: StoredToken): boolean {
  const { role, names }: Reach = caller.principal;
  const prefix = prefixOf(caller);
  return (prefix !== undefined && token.id.startsWith(prefix)) || (role === "ADMIN" && coversNames(names, token.names));
}

function hashOf(text: string): string {
  return createHash("sha256").update(text).digest("base64url");
}

function shown({ id, role, scopes, names, created, expires }: StoredToken): ShownToken {
  return {
    id,
    role,
    scopes,
    names,
    created: new Date(created).toISOString(),
    expires: new Date(expires).toISOString(),
  };
}
