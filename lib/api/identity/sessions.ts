import { createHash, randomBytes, randomUUID } from "node:crypto";
import { type JWTPayload, jwtVerify, SignJWT } from "jose";
import { z } from "zod";
import type { Wiring } from "../../engine/wiring.js";
import { Collection } from "../../rotation/collection.js";
import { MINUTE, SECOND } from "../../runtime/clock.js";
import { CertwheelError } from "../../runtime/errors.js";
import { once } from "../../runtime/memo.js";
import type { Lapsing } from "./lapsing.js";
import { badToken } from "./refusal.js";

const SESSION_MS = 30 * MINUTE;
const ISSUER = "certwheel";
const HEADER = { alg: "HS256", typ: "JWT", kid: ISSUER };
/** How every JWT that certwheel signs begins. */
export const SESSION_PREFIX = Buffer.from(JSON.stringify(HEADER)).toString("base64url");

const holderSchema = z.union([
  z.object({ sub: z.string(), epoch: z.string() }),
  z.object({ sub: z.string(), groups: z.array(z.string()) }),
]);
const sessionSchema = holderSchema.and(z.object({ jti: z.string(), exp: z.number() }));

/** The JWTs that certwheel signs for itself. */
export class Sessions {
  readonly #key = once(() => signingKey(this.wiring));

  constructor(
    private readonly wiring: Wiring,
    private readonly notes: Lapsing,
  ) {}

  /** The whole value of an `Authorization` header. */
  async begin(holder: z.infer<typeof holderSchema>): Promise<string> {
    return `Bearer ${await this.seal("session", { ...holder, jti: randomUUID() }, SESSION_MS)}`;
  }

  async check(jwt: string): Promise<z.infer<typeof sessionSchema>> {
    const session = await this.unseal("session", jwt, sessionSchema);
    if (!session || (await this.notes.has(`ended/${session.jti}`))) throw badToken();
    return session;
  }

  end(id: string): Promise<void> {
    return this.notes.update(`ended/${id}`, () => ({ until: this.wiring.services.clock.now() + SESSION_MS }));
  }

  async seal(purpose: string, claims: JWTPayload, lifetimeMs: number): Promise<string> {
    const iat = Math.floor(this.wiring.services.clock.now() / SECOND);
    const payload = { ...claims, iss: ISSUER, aud: purpose, iat, exp: iat + lifetimeMs / SECOND };
    return new SignJWT(payload).setProtectedHeader(HEADER).sign(await this.#key());
  }

  async unseal<T>(purpose: string, jwt: string, schema: z.ZodType<T>): Promise<T | undefined> {
    const currentDate = new Date(this.wiring.services.clock.now());
    const terms = { algorithms: [HEADER.alg], issuer: ISSUER, audience: purpose, currentDate };
    const verified = await jwtVerify(jwt, await this.#key(), terms).catch(() => undefined);
    return verified && schema.safeParse(verified.payload).data;
  }
}

async function signingKey({ config, services, store }: Wiring): Promise<Uint8Array> {
  const reference = config.settings.api.sign_in.signing_key;
  const keys = new Collection(store, "identity/keys", z.object({ secret: z.string() }));
  const secret = reference
    ? await services.secrets.read(reference)
    : (await keys.update("sessions", (kept) => kept ?? { secret: randomBytes(32).toString("hex") })).secret;
  if (secret.length < 32) {
    throw new CertwheelError("api.sign_in.signing_key is shorter than 32 characters.", {
      fix: "Make one with `openssl rand -hex 32`.",
    });
  }
  services.secrets.protect(secret);
  return createHash("sha256").update(secret).digest();
}
