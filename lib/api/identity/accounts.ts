import { z } from "zod";
import { Collection } from "../../rotation/collection.js";
import type { Store } from "../../rotation/store.js";
import { ROLES, SCOPES } from "../principal.js";
import { hashSchema } from "./passwords.js";

export const userName = z
  .string()
  .toLowerCase()
  .regex(/^[a-z0-9_][a-z0-9._@+-]{0,63}$/, "must be 1 to 64 letters, digits and . _ @ + -, starting with no sign")
  .refine((name) => name !== "anonymous", "is what the audit log calls a caller who has not signed in");

const tokenSchema = z.object({
  id: z.string(),
  hash: z.string().length(43),
  role: z.enum(ROLES),
  scopes: z.array(z.enum(SCOPES)),
  names: z.array(z.string()).optional(),
  created: z.number(),
  expires: z.number(),
});
export type StoredToken = z.infer<typeof tokenSchema>;

const userSchema = z.object({
  role: z.enum(ROLES),
  names: z.array(z.string()).optional(),
  password: hashSchema,
  /** Random, and in each session. A new one ends them all, and a user who is made again never has the old one. */
  epoch: z.string(),
  created: z.number(),
});
export type User = z.infer<typeof userSchema>;

const accountSchema = z.object({ user: userSchema.optional(), tokens: z.array(tokenSchema) });
export type Account = z.infer<typeof accountSchema>;

/**
 * A user and the API tokens that they made are one document: one write ends them together, and one read checks a
 * token. A token that the CLI made has a document with no user.
 */
export function accountsIn(store: Store): Collection<Account> {
  return new Collection(store, "identity/accounts", accountSchema);
}
