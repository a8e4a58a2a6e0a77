import { createHmac } from "node:crypto";
import { SECOND } from "./clock.js";
import { CertwheelError } from "./errors.js";
import type { Secrets } from "./services.js";

/** One entry of a `webhook-signature` header, as the Standard Webhooks specification has it. */
export function webhookSignature(key: Buffer, id: string, timestamp: string, body: string | Buffer): string {
  return `v1,${createHmac("sha256", key).update(`${id}.${timestamp}.`).update(body).digest("base64")}`;
}

export async function readSigningKey(reference: string, secrets: Secrets): Promise<Buffer> {
  const encoded = (await secrets.read(reference)).trim().replace(/^whsec_/, "");
  const key = Buffer.from(encoded, "base64");
  if (/^[A-Za-z0-9+/]+={0,2}$/.test(encoded) && key.length >= 24) return key;
  throw new CertwheelError(`the secret in ${reference} is not whsec_ and the base64 of at least 24 bytes`, {
    fix: 'Make one with: echo "whsec_$(openssl rand -base64 32)"',
  });
}

/** The headers of the Standard Webhooks specification. Every try at one message has the same `id`. */
export function signatureHeaders(key: Buffer, id: string, body: string, now: number): Record<string, string> {
  const timestamp = String(Math.floor(now / SECOND));
  return {
    "webhook-id": id,
    "webhook-timestamp": timestamp,
    "webhook-signature": webhookSignature(key, id, timestamp, body),
  };
}
