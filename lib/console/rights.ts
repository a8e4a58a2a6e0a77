// Only decides what is offered. The API decides what is allowed.
import type { Caller, Role, Scope } from "../api/replies.js";
import { session } from "./client/session.js";

/** Each includes those before it. */
export const ROLES: readonly Role[] = ["DEVELOPER", "PRIVILEGED", "ADMIN"];

interface Need {
  readonly role: Role;
  readonly scope: Scope;
  readonly allNames?: boolean;
  readonly kinds?: readonly Caller["kind"][];
}

const NEEDS = {
  read: { role: "DEVELOPER", scope: "read" },
  readAll: { role: "DEVELOPER", scope: "read", allNames: true },
  status: { role: "DEVELOPER", scope: "status" },
  sign: { role: "DEVELOPER", scope: "sign" },
  revokeOrder: { role: "DEVELOPER", scope: "revoke" },
  tokens: { role: "DEVELOPER", scope: "admin" },
  makeToken: { role: "DEVELOPER", scope: "admin", kinds: ["user", "token"] },
  write: { role: "PRIVILEGED", scope: "write" },
  writeAll: { role: "PRIVILEGED", scope: "write", allNames: true },
  rotate: { role: "PRIVILEGED", scope: "rotate" },
  revoke: { role: "PRIVILEGED", scope: "revoke" },
  hold: { role: "PRIVILEGED", scope: "hold" },
  admin: { role: "ADMIN", scope: "admin" },
  adminAll: { role: "ADMIN", scope: "admin", allNames: true },
} satisfies Record<string, Need>;
export type Right = keyof typeof NEEDS;

export function may(right: Right): boolean {
  const { caller } = session.get();
  const { role, scope, allNames, kinds }: Need = NEEDS[right];
  return (
    caller !== undefined &&
    ROLES.indexOf(caller.role) >= ROLES.indexOf(role) &&
    (caller.scopes?.includes(scope) ?? true) &&
    !(allNames && caller.names) &&
    (kinds?.includes(caller.kind) ?? true)
  );
}
