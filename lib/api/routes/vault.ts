import { z } from "zod";
import type { Backend } from "../backend.js";
import { type Principal, requireAllNames } from "../principal.js";
import { type AnyRoute, defineRoute } from "../route.js";

const shared = { tag: "Vault", access: { role: "ADMIN", scope: "admin" } } as const;
const params = z.object({ name: z.string().describe("The config refers to the secret as `vault:NAME`.") });
const key = z.string().describe("The id of a data key.");

export const secretReply = z.object({ name: z.string(), updated_at: z.string(), key });

function vaultFor(principal: Principal, { wiring }: Backend) {
  requireAllNames(principal, "The vault");
  return wiring.vault();
}

/** No route returns a value. */
export const vaultRoutes: readonly AnyRoute[] = [
  defineRoute({
    ...shared,
    method: "GET",
    path: "/api/v1/vault/secrets",
    summary: "List the names of the vault's secrets",
    replies: { 200: z.object({ items: z.array(secretReply) }) },
    async handle({ principal, backend }) {
      return { status: 200, body: { items: await (await vaultFor(principal, backend)).list() } };
    },
  }),
  defineRoute({
    ...shared,
    method: "PUT",
    path: "/api/v1/vault/secrets/{name}",
    summary: "Set a secret, which cannot be read back",
    params,
    body: z.strictObject({ value: z.string().describe("Up to 64 KiB, stored exactly as it is.") }),
    replies: { 204: null },
    async handle({ params, body, principal, actor, backend }) {
      await (await vaultFor(principal, backend)).set(params.name, body.value, actor);
      return { status: 204 };
    },
  }),
  defineRoute({
    ...shared,
    method: "DELETE",
    path: "/api/v1/vault/secrets/{name}",
    summary: "Delete a secret",
    params,
    replies: { 204: null },
    async handle({ params, principal, actor, backend }) {
      await (await vaultFor(principal, backend)).remove(params.name, actor);
      return { status: 204 };
    },
  }),
  defineRoute({
    ...shared,
    method: "POST",
    path: "/api/v1/vault/rotate-key",
    summary: "Encrypt everything under a new data key",
    replies: { 200: z.object({ key }) },
    async handle({ principal, actor, backend }) {
      return { status: 200, body: { key: await (await vaultFor(principal, backend)).rotateKey(actor) } };
    },
  }),
];
