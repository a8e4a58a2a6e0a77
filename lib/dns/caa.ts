import type { CaaData } from "dns-packet";
import { isWildcard, quoted, withoutWildcard } from "../inventory/names.js";
import type { AuthorityFacts } from "../rotation/authority.js";
import { CertwheelError } from "../runtime/errors.js";
import { canonical } from "./fields.js";
import { aliasAt, recordsAt } from "./reply.js";
import type { Resolver } from "./resolver.js";

const KNOWN_TAGS = ["issue", "issuewild", "iodef", "issuemail", "issuevmc", "contactemail", "contactphone"];

interface CaaSet {
  /** Where the records are, after any CNAMEs. */
  readonly owner: string;
  readonly records: readonly CaaData[];
}

interface Grant {
  readonly issuer: string;
  readonly parameters: readonly (readonly [key: string, value: string])[];
}

/** Throws if CAA (RFC 8659 and 8657) forbids the CA to issue for the name by DNS-01. */
export async function checkCaa(
  name: string,
  authority: AuthorityFacts,
  resolver: Resolver,
  signal: AbortSignal,
): Promise<void> {
  const labels = withoutWildcard(name).split(".");
  for (const start of labels.keys()) {
    const set = await caaAt(labels.slice(start).join("."), resolver, signal);
    if (set.records.length > 0) return judge(name, set, authority);
  }
}

async function caaAt(name: string, resolver: Resolver, signal: AbortSignal): Promise<CaaSet> {
  const passed = new Set<string>();
  let owner = name;
  let asked = name;
  let reply = await resolver.ask(name, "CAA", signal);
  while (!passed.has(owner) && passed.size <= 16) {
    const alias = aliasAt(reply, owner);
    const records = recordsAt(reply, owner).flatMap((record) => (record.type === "CAA" ? [record.data] : []));
    if (alias !== undefined) {
      passed.add(owner);
      owner = alias;
    } else if (records.length > 0 || owner === asked || reply.authorities.some(({ type }) => type === "SOA")) {
      return { owner, records };
    } else {
      // The server stopped part of the way along the chain.
      asked = owner;
      reply = await resolver.ask(owner, "CAA", signal);
    }
  }
  throw new CertwheelError(`The CAA look-up of ${name} failed: its CNAMEs do not end.`, {
    fix: `Correct the CNAME of ${name}.`,
  });
}

function judge(name: string, { owner, records }: CaaSet, authority: AuthorityFacts): void {
  const critical = records.find(({ issuerCritical, tag }) => issuerCritical && !KNOWN_TAGS.includes(tag.toLowerCase()));
  if (critical) {
    const message = `CAA at ${owner} forbids every CA to issue for ${name}: the tag ${quoted(critical.tag)} is critical and unknown.`;
    throw new CertwheelError(message, { fix: `Remove that CAA record from ${owner}, or set its flags to 0.` });
  }

  const valuesOf = (tag: string) => records.filter((each) => each.tag.toLowerCase() === tag).map(({ value }) => value);
  const tag = isWildcard(name) && valuesOf("issuewild").length > 0 ? "issuewild" : "issue";
  const values = valuesOf(tag);
  if (values.length === 0) return;

  const identities = authority.caaIdentities.map(canonical);
  // A CA that publishes no identity may be any of those named.
  const grants = values
    .flatMap(parseGrant)
    .filter(({ issuer }) => identities.length === 0 || identities.includes(issuer));
  const objections = grants.map((grant) => objection(grant, identities.length > 0 ? authority : undefined));
  if (objections.includes(undefined)) return;

  const why = objections[0] ?? `it has only ${tag} ${values.map(quoted).join(", ")}`;
  throw new CertwheelError(`CAA at ${owner} forbids ${identities[0] ?? "every CA"} to issue for ${name}: ${why}.`, {
    fix: `Create: ${owner}. CAA 0 ${tag} "${identities[0] ?? "<the CA's CAA domain>"}"`,
  });
}

/** A value that is malformed, or names no issuer, grants nothing. */
function parseGrant(value: string): Grant[] {
  const [issuer = "", ...rest] = value.split(";").map((part) => part.trim());
  if (!/^[a-z0-9-]+(\.[a-z0-9-]+)*$/i.test(issuer)) return [];
  const parameters: [string, string][] = [];
  for (const part of rest.filter((text) => text !== "")) {
    const [, key, text] = /^([a-z0-9-]+)[ \t]*=[ \t]*([\x21-\x7e]*)$/i.exec(part) ?? [];
    if (key === undefined || text === undefined) return [];
    parameters.push([key.toLowerCase(), text]);
  }
  return [{ issuer: issuer.toLowerCase(), parameters }];
}

/** `authority` is given only when the grant is known to be meant for it. */
function objection({ parameters }: Grant, authority: AuthorityFacts | undefined): string | undefined {
  const valuesOf = (wanted: string) => parameters.filter(([key]) => key === wanted).map(([, value]) => value);
  const [methods, ...moreMethods] = valuesOf("validationmethods");
  const [account, ...moreAccounts] = valuesOf("accounturi");
  if (moreMethods.length > 0 || moreAccounts.length > 0) return "its record repeats a parameter";
  if (methods !== undefined && !methods.split(",").includes("dns-01")) {
    return `its validationmethods ${quoted(methods)} leave out dns-01`;
  }
  if (account === undefined || !authority || account === authority.accountUrl) return undefined;
  return `its accounturi is ${quoted(account)}, and certwheel's account is ${authority.accountUrl ?? "not made yet"}`;
}
