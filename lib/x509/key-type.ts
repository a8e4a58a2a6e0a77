import type { KeyObject } from "node:crypto";

export const KEY_TYPES = ["rsa2048", "rsa3072", "rsa4096", "ec256", "ec384"] as const;
export type KeyType = (typeof KEY_TYPES)[number];

const CURVES: Readonly<Record<string, string>> = { prime256v1: "ec256", secp384r1: "ec384" };

/** `undefined` for a kind or size of key that public CAs do not certify. */
export function keyTypeOf(key: KeyObject): KeyType | undefined {
  const name = describeKey(key);
  return KEY_TYPES.find((type) => type === name);
}

/** The key's type as the config spells it, or failing that as OpenSSL does: `rsa1024`, `secp521r1`, `ed25519`. */
export function describeKey({ asymmetricKeyType: kind, asymmetricKeyDetails: details }: KeyObject): string {
  if (kind === "rsa") return `rsa${details?.modulusLength}`;
  return details?.namedCurve ? (CURVES[details.namedCurve] ?? details.namedCurve) : (kind ?? "unknown");
}
