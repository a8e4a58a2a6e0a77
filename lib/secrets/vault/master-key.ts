import { hkdfSync, randomBytes, scrypt } from "node:crypto";
import { z } from "zod";
import { CertwheelError, messageOf } from "../../runtime/errors.js";
import { memoize, once } from "../../runtime/memo.js";
import type { Services } from "../../runtime/services.js";
import { decrypt, encrypt, KEY_BYTES } from "./cipher.js";

export type MasterKeySettings =
  | { readonly type: "passphrase"; readonly passphrase: string }
  | { readonly type: "file"; readonly path: string }
  | { readonly type: "kms"; readonly key_arn: string };

export const wrappedSchema = z.object({
  by: z.enum(["passphrase", "file", "kms"]),
  salt: z.string().optional(),
  data: z.string(),
});
export type Wrapped = z.infer<typeof wrappedSchema>;

export interface MasterKey {
  wrap(id: string, key: Buffer): Promise<Wrapped>;
  /** `undefined`: another master key wrapped it, or it has been altered. */
  unwrap(id: string, wrapped: Wrapped): Promise<Buffer | undefined>;
  close?(): void;
}

/** Stored keys depend on these: another cost needs another name in `by`. */
const SCRYPT = { N: 2 ** 15, r: 8, p: 3, maxmem: 64 << 20 };

export async function openMasterKey(settings: MasterKeySettings, services: Services): Promise<MasterKey> {
  if (settings.type === "kms") return (await import("./kms.js")).kmsMasterKey(settings.key_arn, services.clock);
  if (settings.type === "file") {
    const material = once(() => readKeyFile(settings.path, services));
    return derived("file", async (salt) =>
      Buffer.from(hkdfSync("sha256", await material(), salt, "certwheel vault", KEY_BYTES)),
    );
  }
  return derived("passphrase", async (salt) => {
    // The same accented letter is one code point on one keyboard and two on another.
    const passphrase = (await services.secrets.read(settings.passphrase)).normalize("NFKC");
    return new Promise((resolve, reject) =>
      scrypt(passphrase, salt, KEY_BYTES, SCRYPT, (error, key) => (error ? reject(error) : resolve(key))),
    );
  });
}

async function readKeyFile(path: string, { readFile }: Services): Promise<Buffer> {
  const bytes = await readFile(path).catch((cause) => {
    throw new CertwheelError(`The vault's key file: ${messageOf(cause)}`, {
      fix: "Put it back. For a new vault, make one with `openssl rand -base64 32`.",
    });
  });
  // An editor may add or drop the last newline.
  const material = Buffer.from(bytes.toString("latin1").replace(/[\r\n]{1,8}$/, ""), "latin1");
  if (bytes.length >= KEY_BYTES) return material;
  throw new CertwheelError(`The vault's key file ${path} is shorter than ${KEY_BYTES} bytes.`, {
    fix: "Make one with `openssl rand -base64 32`.",
  });
}

function derived(by: Wrapped["by"], derive: (salt: string) => Promise<Buffer>): MasterKey {
  const keyFor = memoize(derive);
  // A salt that has worked is used again, so that a whole ring costs one derivation.
  let salt = randomBytes(16).toString("base64");
  return {
    async wrap(id, key) {
      const used = salt;
      return { by, salt: used, data: encrypt(await keyFor(used), key, `key ${id}`) };
    },
    async unwrap(id, wrapped) {
      if (wrapped.by !== by || wrapped.salt === undefined) return undefined;
      const key = decrypt(await keyFor(wrapped.salt), wrapped.data, `key ${id}`);
      if (key) salt = wrapped.salt;
      return key;
    },
  };
}
