import type { Policy } from "../config/api-certificates.js";
import type { Settings } from "../config/schema.js";
import { isWildcard } from "../inventory/names.js";
import type { Csr } from "../x509/csr.js";
import { hasRole, matchesName, mayUseName, type Principal } from "./principal.js";
import { Problem } from "./problem.js";

export function mayUsePolicy(principal: Principal, { allow }: Policy): boolean {
  return (
    allow.roles.some((role) => hasRole(principal, role)) ||
    allow.users.includes(principal.name) ||
    allow.tokens.some((token) => principal.name === `token:${token}`)
  );
}

export function policyFor(principal: Principal, name: string, { api }: Settings): Policy {
  const policy = Object.hasOwn(api.policies, name) ? api.policies[name] : undefined;
  const fix = "GET /api/v1/policies lists those that you may use.";
  if (!policy) throw new Problem(400, `There is no policy ${name}.`, { rule: "api.policies", fix });
  if (mayUsePolicy(principal, policy)) return policy;
  throw new Problem(403, `${principal.name} may not use the policy ${name}.`, {
    rule: `api.policies.${name}.allow`,
    fix,
  });
}

/** Throws a 403 that names the first rule that the CSR breaks. */
export function checkPolicy({ names, keyType }: Csr, name: string, policy: Policy, principal: Principal): void {
  const refuse = (key: keyof Policy, why: string) =>
    new Problem(403, `The policy ${name} ${why}.`, { rule: `api.policies.${name}.${key}` });
  for (const each of names) {
    if (isWildcard(each) && !policy.wildcards) throw refuse("wildcards", `allows no wildcard, such as ${each}`);
    if (!policy.names.some((pattern) => matchesName(pattern, each))) {
      throw refuse("names", `allows ${policy.names.join(", ")}, and not ${each}`);
    }
    if (!mayUseName(principal, each)) {
      const detail = `${each} is outside the names of ${principal.name}: ${principal.names?.join(", ")}.`;
      throw new Problem(403, detail, { rule: "caller.names" });
    }
  }
  if (!keyType || !policy.key_types.includes(keyType)) {
    throw refuse("key_types", `allows keys of ${policy.key_types.join(", ")}, and not ${keyType}`);
  }
}
