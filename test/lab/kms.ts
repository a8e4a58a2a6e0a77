import { randomBytes } from "node:crypto";
import { isDeepStrictEqual } from "node:util";
import { z } from "zod";
import { AwsFault, jsonService, type ServiceOptions, serveAws } from "./aws-json.js";

const blob = (maxBytes: number) =>
  z.base64().refine((text) => text !== "" && Buffer.byteLength(text, "base64") <= maxBytes);
const common = { KeyId: z.string().min(1).max(2048), EncryptionContext: z.record(z.string(), z.string()).default({}) };

/** Encrypt and Decrypt with the symmetric keys whose ARNs are given. A ciphertext is a random handle. */
export async function startKms(keys: readonly string[], options: ServiceOptions = {}) {
  const issued = new Map<string, { KeyId: string; EncryptionContext: object; Plaintext: string }>();
  const disabled = new Set<string>();
  function requireKey(arn: string, region: string | undefined) {
    if (!keys.includes(arn) || arn.split(":")[3] !== region) {
      throw new AwsFault("NotFoundException", `Key '${arn}' does not exist`);
    }
    if (disabled.has(arn)) throw new AwsFault("DisabledException", `${arn} is disabled.`);
  }
  const service = jsonService(
    "TrentService",
    {
      Encrypt(input, { region }) {
        const asked = z.strictObject({ ...common, Plaintext: blob(4096) }).parse(input);
        requireKey(asked.KeyId, region);
        const CiphertextBlob = randomBytes(184).toString("base64");
        issued.set(CiphertextBlob, asked);
        return { CiphertextBlob, KeyId: asked.KeyId, EncryptionAlgorithm: "SYMMETRIC_DEFAULT" };
      },
      Decrypt(input, { region }) {
        const asked = z.strictObject({ ...common, CiphertextBlob: blob(6144) }).parse(input);
        requireKey(asked.KeyId, region);
        const found = issued.get(asked.CiphertextBlob);
        if (!found || !isDeepStrictEqual(found.EncryptionContext, asked.EncryptionContext)) {
          throw new AwsFault("InvalidCiphertextException", "");
        }
        if (found.KeyId !== asked.KeyId) throw new AwsFault("IncorrectKeyException", "The key is not the one used.");
        return { Plaintext: found.Plaintext, KeyId: found.KeyId, EncryptionAlgorithm: "SYMMETRIC_DEFAULT" };
      },
    },
    options,
  );
  return { ...service, disabled, ...(await serveAws(service.handle)) };
}
