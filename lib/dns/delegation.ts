import { createHash, randomBytes } from "node:crypto";
import { withoutWildcard } from "../inventory/names.js";
import type { Delegation } from "../rotation/challenge-dns.js";
import { CertwheelError } from "../runtime/errors.js";
import type { ChallengeZone } from "./challenge-zone.js";
import { aliasAt } from "./reply.js";
import type { Resolver } from "./resolver.js";

const MAX_HOPS = 16;
const MAX_NAME = 253;

export interface Territory {
  readonly resolver: Resolver;
  /** The configured zone with the longest match. */
  zoneOf(name: string): ChallengeZone | undefined;
  /** The zone that suggested targets lie in. */
  readonly home: string | undefined;
}

export interface Trace {
  readonly delegation: Delegation;
  /** Set for `missing` and `wrong`. */
  readonly problem?: CertwheelError;
}

interface Chain {
  /** From the challenge name to the last name that was asked about. */
  readonly names: readonly string[];
  readonly end: string;
  /** Why TXT values cannot go to the end of the chain, if they cannot. */
  readonly flaw?: string;
}

export async function traceDelegation(name: string, territory: Territory, signal: AbortSignal): Promise<Trace> {
  const host = withoutWildcard(name);
  const record = `_acme-challenge.${host}`;
  if (record.length > MAX_NAME) {
    throw new CertwheelError(`${host} is too long for DNS-01: with _acme-challenge it passes ${MAX_NAME} characters.`, {
      fix: "Use a shorter name, or a wildcard that covers it.",
    });
  }
  if (territory.home === undefined) {
    throw new CertwheelError("No DNS zone is configured.", { fix: "Add the zone that takes TXT values to dns.zones." });
  }

  const { names, end, flaw } = await follow(record, territory, signal);
  const usable = flaw === undefined ? end : await firstUnderWildcard(names, territory, signal);
  if (usable !== undefined) {
    return { delegation: { record, status: usable === record ? "direct" : "delegated", target: usable } };
  }
  const target = suggestTarget(host, territory.home);
  const problem = new CertwheelError(`${record} has no CNAME into a configured zone${flaw ? `: ${flaw}` : ""}.`, {
    fix: `Create: ${record}. CNAME ${target}.`,
  });
  return { delegation: { record, status: names.length > 1 ? "wrong" : "missing", target }, problem };
}

/** Asks for type CNAME hop by hop, so that no resolver goes on to the target and caches its absence. */
async function follow(record: string, { resolver, zoneOf }: Territory, signal: AbortSignal): Promise<Chain> {
  const names = [record];
  for (let end = record; ; ) {
    const zone = zoneOf(end);
    const entry = await zone?.lookUp(end, signal);
    if (entry?.kind === "plain") return { names, end };
    const next = entry?.kind === "alias" ? entry.target : aliasAt(await resolver.ask(end, "CNAME", signal), end);
    if (next === undefined) {
      if (zone) return { names, end, flaw: `${end} is in a zone of its own below ${zone.name}` };
      return { names, end, flaw: end === record ? "" : `it leads to ${end}` };
    }
    if (names.includes(next)) return { names: [...names, next], end, flaw: `its CNAMEs loop back to ${next}` };
    if (names.length > MAX_HOPS) return { names, end, flaw: `it leads through more than ${MAX_HOPS} CNAMEs` };
    names.push(next);
    end = next;
  }
}

/**
 * The first name in a configured zone whose CNAME is only a wildcard's, which a TXT record there overrides. A wildcard
 * also answers for the names below it, and a record of its own does not.
 */
async function firstUnderWildcard(
  names: readonly string[],
  { zoneOf }: Territory,
  signal: AbortSignal,
): Promise<string | undefined> {
  for (const [index, name] of names.slice(0, -1).entries()) {
    const below = `${randomBytes(4).toString("hex")}.${name}`;
    const entry = below.length > MAX_NAME ? undefined : await zoneOf(name)?.lookUp(below, signal);
    if (entry?.kind === "alias" && entry.target === names[index + 1]) return name;
  }
  return undefined;
}

function suggestTarget(host: string, zone: string): string {
  const readable = `${host}.${zone}`;
  if (readable.length <= MAX_NAME) return readable;
  return `${createHash("sha256").update(host).digest("hex").slice(0, 32)}.${zone}`;
}
