import { z } from "zod";
import { quoted } from "../../inventory/names.js";
import { NotFound } from "../../runtime/errors.js";
import { secretRef } from "../../runtime/settings.js";
import type { DnsProviderType } from "../provider.js";
import { zoneKeys } from "../settings.js";
import { dnsProviders } from "./registry.js";

type Shape = z.core.JSONSchema._JSONSchema;

export interface FieldDescription {
  readonly name: string;
  readonly description: string;
  /** Its JSON type. */
  readonly type: string;
  /** It takes references to secrets, such as `env:NAME`. */
  readonly secret: boolean;
  readonly required: boolean;
  readonly default?: unknown;
  readonly choices?: readonly unknown[];
}

export interface ProviderDescription {
  readonly type: string;
  readonly description: string;
  /** The names of `fields`. */
  readonly settings: readonly string[];
  readonly fields: readonly FieldDescription[];
  /** The keys that every zone has, with this provider's defaults. */
  readonly zone_fields: readonly FieldDescription[];
}

const SECRET_PATTERN = z.toJSONSchema(secretRef).pattern;

/** A required key gets the first of these that it takes, so that a config block is valid as printed. */
const PLACEHOLDERS = [
  "CHANGE_ME",
  "change-me.example.net",
  "https://change-me.example.net",
  "192.0.2.1",
  "00000000-0000-0000-0000-000000000000",
  "change-me",
  "0",
  1,
];

export function describeProviders(types: readonly DnsProviderType[] = dnsProviders): ProviderDescription[] {
  return types.map(describeProvider);
}

export function describeProvider({ type, description, settings, defaults }: DnsProviderType): ProviderDescription {
  const fields = fieldsOf(settings);
  const zone_fields = fieldsOf(z.object(zoneKeys(defaults)));
  return { type, description, settings: fields.map(({ name }) => name), fields, zone_fields };
}

export function providerNamed(name: string, types: readonly DnsProviderType[] = dnsProviders): DnsProviderType {
  const found = types.find(({ type }) => type === name);
  if (found) return found;
  throw new NotFound(`There is no DNS provider ${quoted(name)}.`, {
    fix: `Use one of: ${types.map(({ type }) => type).join(", ")}.`,
  });
}

/** An entry for `dns.zones`, with a placeholder for each required key. */
export function configBlock(provider: DnsProviderType, zone = "acme.example.net"): Record<string, unknown> {
  const placeholder = ({ name, secret, choices = [] }: FieldDescription) => {
    if (secret) return `env:${provider.type}_${name}`.replace(/\w+$/, (variable) => variable.toUpperCase());
    const fits = (value: unknown) => z.safeParse(provider.settings.shape[name], value).success;
    return [...choices, ...PLACEHOLDERS].find(fits) ?? PLACEHOLDERS[0];
  };
  const required = fieldsOf(provider.settings).filter((field) => field.required);
  const keys = Object.fromEntries(required.map((field) => [field.name, placeholder(field)]));
  return { name: zone, provider: provider.type, ...keys };
}

function fieldsOf(schema: z.ZodObject): FieldDescription[] {
  const { properties = {}, required = [] } = z.toJSONSchema(schema, { io: "input" });
  return Object.entries(properties).flatMap(([name, field]) => {
    if (typeof field === "boolean") return [];
    return {
      name,
      description: field.description ?? "",
      type: String(field.type ?? field.anyOf?.[0]?.type ?? "string"),
      secret: takesSecret(field),
      required: required.includes(name),
      ...(field.default !== undefined && { default: field.default }),
      ...(field.enum && { choices: field.enum }),
    };
  });
}

function takesSecret(shape: Shape | undefined): boolean {
  if (typeof shape !== "object") return false;
  const inner = [shape.additionalProperties, shape.anyOf, shape.oneOf, Object.values(shape.properties ?? {})].flat();
  return shape.pattern === SECRET_PATTERN || inner.some(takesSecret);
}
