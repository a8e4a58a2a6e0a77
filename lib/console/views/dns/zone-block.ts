// Turns what was typed into an entry for `dns.zones`. It knows no provider: all comes from the types route.
import type { ProviderType } from "../../../api/replies.js";
import { fieldProblem } from "../../client/problem.js";
import { listOf } from "../../format.js";
import type { Values } from "../../parts/form.js";

export type ProviderField = ProviderType["fields"][number];

const REFERENCE = /^(env|file|vault|aws):\S/;

/** A plugin's own keys may have the names of a zone's. */
export const inputName = (owner: "zone" | "provider", field: ProviderField) =>
  `${owner}-${field.name.replace(/\W/g, "_")}`;

export const isOneSecret = ({ secret, type }: ProviderField) => secret && type === "string";

function parsed(field: ProviderField, name: string, text: string): unknown {
  const choice = field.choices?.find((each) => String(each) === text);
  if (choice !== undefined) return choice;
  if (field.type === "string") return text;
  if (field.type === "array" && !text.startsWith("[")) return listOf(text);
  if (field.type === "integer" && !Number.isInteger(Number(text))) throw fieldProblem(name, "must be a whole number");
  if (field.type === "integer" || field.type === "number") return Number(text);
  try {
    return JSON.parse(text);
  } catch {
    throw fieldProblem(name, `must be JSON of the type ${field.type}`);
  }
}

/** A name that is taken may be in use, so it is never written over. */
function freeName(wanted: string, taken: readonly string[]): string {
  const base = wanted.replace(/[^\w.-]/g, "-").slice(0, 120);
  let name = base;
  for (let count = 2; taken.includes(name); count++) name = `${base}-${count}`;
  return name;
}

/** `vault` holds the names that are in the vault, if it may be used. `secrets` is what to store there. */
export function zoneBlock(provider: ProviderType, { text }: Values, vault: readonly string[] | undefined) {
  const secrets = new Map<string, string>();
  const zone = text("zone-name").toLowerCase().replace(/\.$/, "");
  if (!/^[^\s/:@.]+(\.[^\s/:@.]+)*$/.test(zone))
    throw fieldProblem("zone-name", "must be a DNS name, such as acme.example.net");
  const entry = (owner: "zone" | "provider") => (field: ProviderField) => {
    const name = inputName(owner, field);
    const typed = text(name);
    if (!typed && field.required) throw fieldProblem(name, "is required");
    if (!typed) return [];
    if (!isOneSecret(field) || REFERENCE.test(typed)) return [[field.name, parsed(field, name, typed)]];
    if (!vault) throw fieldProblem(name, "must be a reference, such as env:NAME or file:PATH");
    const secret = freeName(`dns-${zone}-${field.name}`, [...vault, ...secrets.keys()]);
    secrets.set(secret, typed);
    return [[field.name, `vault:${secret}`]];
  };
  const { name: _, ...shared } = Object.fromEntries(provider.zone_fields.flatMap(entry("zone")));
  const own = Object.fromEntries(provider.fields.flatMap(entry("provider")));
  const keys = provider.plugin
    ? { provider: "plugin", plugin: provider.plugin, settings: own }
    : { provider: provider.type, ...own };
  return { block: { name: zone, ...keys, ...shared }, secrets };
}
