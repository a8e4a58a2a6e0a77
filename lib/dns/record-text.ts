import { canonical } from "./fields.js";

/** `name` without its zone. `apex` is how the provider writes the zone's own name. */
export function relativeName(name: string, zone: string, apex = "@"): string {
  return name === zone ? apex : name.slice(0, -zone.length - 1);
}

export function absoluteName(relative: string, zone: string): string {
  return relative === "" || relative === "@" ? zone : canonical(`${relative}.${zone}`);
}

/** A name in a record's data, which lies in the zone unless it ends in a dot. */
export function targetName(data: string, zone: string): string {
  return data.endsWith(".") ? data : absoluteName(data, zone);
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
