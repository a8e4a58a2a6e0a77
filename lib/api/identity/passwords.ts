import { randomBytes, scrypt, timingSafeEqual } from "node:crypto";
import { z } from "zod";
import { SECOND } from "../../runtime/clock.js";
import { Semaphore } from "../../runtime/semaphore.js";
import { tooMany } from "./refusal.js";

export const MAX_PASSWORD_LENGTH = 1024;
/** Half of Node's thread pool, which files and DNS need too. */
const HASHES_AT_ONCE = 2;
const MAX_HASHES_IN_HAND = 32;
const HASH_BYTES = 32;

export const newPassword = z
  .string()
  .min(8, "must have at least 8 characters")
  .max(MAX_PASSWORD_LENGTH, `must have at most ${MAX_PASSWORD_LENGTH} characters`)
  .refine((text) => !/\p{Cc}/u.test(text), "must be one line, with no control character");

export const hashSchema = z.object({
  algorithm: z.literal("scrypt"),
  N: z.int(),
  r: z.int(),
  p: z.int(),
  salt: z.base64(),
  hash: z.base64().length(44),
});
export type PasswordHash = z.infer<typeof hashSchema>;
type Recipe = Omit<PasswordHash, "hash">;

export class Passwords {
  readonly #turns = new Semaphore(HASHES_AT_ONCE);
  #inHand = 0;

  constructor(private readonly cost: number) {}

  async hash(password: string): Promise<PasswordHash> {
    const recipe = this.#recipe();
    return { ...recipe, hash: (await this.#derive(password, recipe)).toString("base64") };
  }

  /** With nothing stored it does the same work, so that the time taken does not show who exists. */
  async matches(password: string, stored: PasswordHash | undefined): Promise<boolean> {
    const derived = await this.#derive(password, stored ?? this.#recipe());
    return stored !== undefined && timingSafeEqual(derived, Buffer.from(stored.hash, "base64"));
  }

  isCurrent({ N }: PasswordHash): boolean {
    return N === 2 ** this.cost;
  }

  #recipe(): Recipe {
    return { algorithm: "scrypt", N: 2 ** this.cost, r: 8, p: 3, salt: randomBytes(16).toString("base64") };
  }

  async #derive(password: string, { N, r, p, salt }: Recipe): Promise<Buffer> {
    if (this.#inHand >= MAX_HASHES_IN_HAND) throw tooMany("Too many passwords are being checked.", SECOND);
    const options = { N, r, p, maxmem: 256 * N * r };
    const derive = () =>
      new Promise<Buffer>((resolve, reject) => {
        scrypt(password.normalize("NFKC"), Buffer.from(salt, "base64"), HASH_BYTES, options, (error, key) =>
          error ? reject(error) : resolve(key),
        );
      });
    this.#inHand++;
    return this.#turns.run(derive).finally(() => this.#inHand--);
  }
}
