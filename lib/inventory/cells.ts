import { InputError } from "../runtime/errors.js";
import { MAX_NAMES } from "./asset.js";
import { type DateOrder, readExpiration } from "./dates.js";
import { quoted } from "./names.js";
import type { FieldName } from "./rows.js";

// Spreadsheets write booleans in the user's language.
const TRUE = /^(true|t|yes|y|on|1|1\.0|wahr|vrai|verdadero|verdadeiro|vero|waar)$/i;
const FALSE = /^(false|f|no|n|off|0|0\.0|falsch|faux|falso|onwaar)$/i;

/** Also drops the invisible characters that come along when text is pasted. */
export function trimmed(text: string): string {
  return text.replace(/[\u200b\u200e\u200f\u2060\ufeff]/g, "").trim();
}

function readNames(value: unknown): string[] {
  const names = [value].flat().flatMap((cell) => {
    if (cell === null) return [];
    if (typeof cell !== "string") throw new InputError("must be a name or a list of names");
    // Brackets and quotes: lists as Python, PowerShell and JSON print them. "DNS:": as OpenSSL does.
    return trimmed(cell).match(/[^\s,;|[\]{}"']+/g) ?? [];
  });
  const distinct = new Set(names.map((name) => name.replace(/^DNS:/i, "")).filter((name) => !/^(none)?$/i.test(name)));
  if (distinct.size > MAX_NAMES) throw new InputError(`${distinct.size} names; the limit is ${MAX_NAMES}`);
  return [...distinct];
}

function readBoolean(text: string): string {
  if (TRUE.test(text)) return "True";
  if (FALSE.test(text)) return "False";
  throw new InputError(`${quoted(text)} is neither True nor False`);
}

/** Turns a cell into what the asset schema takes, or `null` if it is empty. */
export function readCell(field: FieldName, value: unknown, dateOrder: DateOrder | undefined): unknown {
  if (value === null) return null;
  if (typeof value === "string" && /^System\.(\w+\[\]|Collections\.)/.test(value)) {
    throw new InputError("PowerShell wrote a list's type instead of its items; use -join ' ', or ConvertTo-Json");
  }
  if (field === "subject_alternative_name") {
    const names = readNames(value);
    return names.length > 0 ? names : null;
  }
  if (typeof value !== "string") throw new InputError("must be a single value, not a list or an object");
  const text = trimmed(value);
  if (text === "") return null;
  if (field === "certificate_expiration") return readExpiration(text, dateOrder);
  if (field === "certificate_validation") return readBoolean(text);
  if (field === "key_type") return text.toLowerCase().replace(/[\s_-]/g, "");
  return text;
}
