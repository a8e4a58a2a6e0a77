import type { Answer, TxtData } from "dns-packet";
import { canonical } from "./fields.js";
import type { ZoneEntry } from "./provider.js";

export interface Reply {
  /** `NOERROR`, `NXDOMAIN`, `SERVFAIL` and so on. */
  readonly rcode: string;
  readonly authoritative: boolean;
  readonly truncated: boolean;
  readonly answers: readonly Answer[];
  readonly authorities: readonly Answer[];
}

/** Whether the server said what is at the name, be it nothing. */
export function isConclusive({ rcode }: Reply): boolean {
  return rcode === "NOERROR" || rcode === "NXDOMAIN";
}

/** Whether the server only named other servers to ask. */
export function isReferral({ authoritative, answers, authorities }: Reply): boolean {
  const types = new Set(authorities.map(({ type }) => type));
  return !authoritative && answers.length === 0 && types.has("NS") && !types.has("SOA");
}

export function recordsAt(reply: Reply, name: string): Answer[] {
  return reply.answers.filter((record) => canonical(record.name) === name);
}

export function aliasAt(reply: Reply, name: string): string | undefined {
  return recordsAt(reply, name).flatMap((record) => (record.type === "CNAME" ? [canonical(record.data)] : []))[0];
}

export function nameServersAt(reply: Reply, name: string): string[] {
  return recordsAt(reply, name)
    .flatMap((record) => (record.type === "NS" ? [canonical(record.data)] : []))
    .sort();
}

export function textsAt(reply: Reply, name: string): string[] {
  return recordsAt(reply, name).flatMap((record) => (record.type === "TXT" ? [joined(record.data)] : []));
}

function joined(data: TxtData): string {
  return [data].flat().join("");
}

/** Reads the reply of one of the zone's own servers to a CNAME question. */
export function zoneEntryOf(reply: Reply, name: string): ZoneEntry {
  const target = aliasAt(reply, name);
  if (target !== undefined) return { kind: "alias", target };
  return { kind: isReferral(reply) ? "subzone" : "plain" };
}
