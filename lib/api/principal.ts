import { matchesHost } from "../config/hosts.js";
import { isWildcard, withoutWildcard } from "../inventory/names.js";
import { Problem } from "./problem.js";

/** Each includes those before it. */
export const ROLES = ["DEVELOPER", "PRIVILEGED", "ADMIN"] as const;
export type Role = (typeof ROLES)[number];

/** What a route does, for tokens that may do only some of what their role allows. */
export const SCOPES = ["read", "write", "rotate", "revoke", "sign", "status", "hold", "admin"] as const;
export type Scope = (typeof SCOPES)[number];

/** Who is calling. */
export interface Principal {
  /** Unique across kinds, and what the audit log shows: `alice`, `token:ci`, `token:alice:ci`, `oidc:alice@example.com`. */
  readonly name: string;
  readonly role: Role;
  /** Absent: all that the role allows. */
  readonly scopes?: readonly Scope[] | undefined;
  /** Absent: any name. Otherwise the patterns, as in a credential's `hosts`, of the names that it may see and touch. */
  readonly names?: readonly string[] | undefined;
}

export function hasRole({ role }: Pick<Principal, "role">, least: Role): boolean {
  return ROLES.indexOf(role) >= ROLES.indexOf(least);
}

export function mayUseName({ names }: Pick<Principal, "names">, name: string): boolean {
  return names === undefined || names.some((pattern) => matchesName(pattern, name));
}

export function requireNames(principal: Principal, names: readonly string[]): void {
  const outside = names.find((name) => !mayUseName(principal, name));
  if (outside === undefined) return;
  throw new Problem(403, `${outside} is outside the names of ${principal.name}: ${principal.names?.join(", ")}.`);
}

/** `what` tells of every team's hosts. */
export function requireAllNames({ names }: Principal, what: string): void {
  if (names) throw new Problem(403, `${what} covers every name, so a caller who is limited to some may not use it.`);
}

/** A wildcard name matches only if every name that it stands for would. */
export function matchesName(pattern: string, name: string): boolean {
  if (!isWildcard(name)) return matchesHost(pattern, name);
  return pattern === "*" || pattern === name || (isWildcard(pattern) && matchesHost(pattern, withoutWildcard(name)));
}
