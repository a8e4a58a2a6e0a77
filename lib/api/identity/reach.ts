import { matchesHost } from "../../config/hosts.js";
import { isWildcard } from "../../inventory/names.js";
import { hasRole, type Principal, SCOPES } from "../principal.js";
import { Problem } from "../problem.js";

/** What someone may do. */
export type Reach = Omit<Principal, "name">;

/** Whether `outer` matches every name that `inner` does. Where that is hard to tell, it says no. */
function coversPattern(outer: string, inner: string): boolean {
  if (outer === "*" || outer === inner) return true;
  if (inner === "*" || inner.includes("/") || (isWildcard(inner) && !isWildcard(outer))) return false;
  // Read as a name, each * of the inner pattern can be matched only by a * of the outer one.
  return matchesHost(outer, inner);
}

export function coversNames(outer: Reach["names"] = ["*"], inner: Reach["names"] = ["*"]): boolean {
  return inner.every((pattern) => outer.some((own) => coversPattern(own, pattern)));
}

/** What `wanted` has and `own` lacks, in words. */
export function excessOf(wanted: Reach, own: Reach): string | undefined {
  if (!hasRole(own, wanted.role)) return `the role ${wanted.role}`;
  const scope = (wanted.scopes ?? SCOPES).find((each) => own.scopes && !own.scopes.includes(each));
  if (scope) return `the scope ${scope}`;
  const pattern = (wanted.names ?? ["*"]).find((each) => !coversNames(own.names, [each]));
  return pattern && (pattern === "*" ? "every name" : `the names ${pattern}`);
}

export function requireWithin(wanted: Reach, own: Reach): void {
  const excess = excessOf(wanted, own);
  if (excess) throw new Problem(403, `That would give ${excess}, which you do not have.`);
}
