export const KEY_TYPES = ["rsa2048", "rsa3072", "rsa4096", "ec256", "ec384"] as const;
export type KeyType = (typeof KEY_TYPES)[number];
