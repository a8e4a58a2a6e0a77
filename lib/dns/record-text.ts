import { canonical } from "./fields.js";
import type { ZoneEntry } from "./provider.js";

/** `name` without its zone. `apex` is how the provider writes the zone's own name. */
export function relativeName(name: string, zone: string, apex = "@"): string {
  return name === zone ? apex : name.slice(0, -zone.length - 1);
}

export function absoluteName(relative: string, zone: string): string {
  return relative === "" || relative === "@" ? zone : canonical(`${relative}.${zone}`);
}

/** A TXT value as a zone file has it. */
export function quote(value: string): string {
  return `"${value.replace(/["\\]/g, "\\$&")}"`;
}

/** Joins the strings of a TXT record in zone-file form. Text that is not in that form stands for itself. */
export function unquote(data: string): string {
  if (!/^(?:"(?:[^"\\]|\\.)*"\s*)+$/.test(data)) return data;
  return [...data.matchAll(/"((?:[^"\\]|\\.)*)"/g)]
    .map(([, text = ""]) =>
      text.replace(/\\(\d{3}|.)/g, (_, code: string) => (code.length === 3 ? String.fromCharCode(Number(code)) : code)),
    )
    .join("");
}

export interface ZoneRecord {
  /** In full, lower case, no final dot. */
  readonly name: string;
  readonly type: string;
  /** A TXT record's plain text, or a CNAME's target. */
  readonly value: string;
}

/** What a zone's records make of a name. */
export function entryAmong(records: readonly ZoneRecord[], name: string, zone: string): ZoneEntry {
  const cuts = records.filter((record) => record.type === "NS" && record.name !== zone);
  if (cuts.some((cut) => `.${name}`.endsWith(`.${cut.name}`))) return { kind: "subzone" };
  const alias = records.find((record) => record.type === "CNAME" && record.name === name);
  return alias ? { kind: "alias", target: alias.value === "@" ? zone : canonical(alias.value) } : { kind: "plain" };
}
