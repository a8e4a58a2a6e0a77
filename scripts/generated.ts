import { readdirSync, readFileSync } from "node:fs";
import type { Command } from "commander";
import { z } from "zod";
import { authoritySettings } from "../lib/acme/settings.js";
import { createProgram } from "../lib/cli/program.js";
import { introspectionSettings, oidcSettings, signInSettings } from "../lib/config/access.js";
import { caSourceSettings, policySettings } from "../lib/config/api-certificates.js";
import { limitSettings } from "../lib/config/api-limits.js";
import { awsSettings } from "../lib/config/aws.js";
import { configJsonSchema } from "../lib/config/json-schema.js";
import { profileKeys } from "../lib/config/profile.js";
import { configKeys, credentialSettings } from "../lib/config/schema.js";
import { dnsProviders } from "../lib/dns/providers/registry.js";
import { dnsSettings, zoneKeys } from "../lib/dns/settings.js";
import { assetFields } from "../lib/inventory/asset.js";
import { notifierSettings } from "../lib/notify/registry.js";
import { sshSettings, ssmSettings } from "../lib/platforms/linux/settings.js";
import { platforms } from "../lib/platforms/registry.js";
import { storeSettings } from "../lib/store/registry.js";

type JsonSchema = z.core.JSONSchema.JSONSchema;

function table(header: string[], rows: string[][]): string {
  const line = (cells: string[]) => `| ${cells.map((cell) => cell.replaceAll("|", "\\|")).join(" | ")} |`;
  return [line(header), `|${"---|".repeat(header.length)}`, ...rows.map(line)].join("\n");
}

function rowsOf({ properties = {}, required = [] }: JsonSchema, nested: boolean, prefix = ""): string[][] {
  return Object.entries(properties).flatMap(([key, field]) => {
    if (typeof field === "boolean") return [];
    const choices = field.enum ?? (field.const === undefined ? [] : [field.const]);
    const listed = choices.map((value) => `\`${value}\``).join(", ");
    const sentence = field.description?.replace(/([^.,])$/, "$1.");
    const meaning = choices.length === 1 ? [`${listed}:`, sentence] : [sentence, listed && `Values: ${listed}.`];
    const fallback = field.default === undefined || typeof field.default === "object" ? "" : `\`${field.default}\``;
    const row = [
      `\`${prefix}${key}\``,
      meaning.filter(Boolean).join(" "),
      required.includes(key) ? "required" : fallback,
    ];
    return [row, ...(nested ? rowsOf(field, nested, `${prefix}${key}.`) : [])];
  });
}

function settingsTable(schema: z.ZodType, nested = true): string {
  return table(["Key", "Meaning", "Default"], rowsOf(z.toJSONSchema(schema, { io: "input" }), nested));
}

function commandRows(command: Command, path = ""): string[][] {
  return command.commands.flatMap((each) => {
    const name = `${path}${each.name()}`;
    if (each.commands.length > 0) return commandRows(each, `${name} `);
    const usage = `${name} ${each.usage().replace("[options]", "").trim()}`.trim();
    return [[`\`${usage}\``, each.description(), each.options.map(({ long }) => `\`${long}\``).join(" ")]];
  });
}

function keysBeyond(schema: z.ZodObject, shared: z.ZodObject): z.ZodObject {
  return z.object(Object.fromEntries(Object.entries(schema.shape).filter(([key]) => !(key in shared.shape))));
}

const paragraphs = (parts: string[]) => parts.join("\n\n");

const TABLES: Record<string, () => string> = {
  "api-limits": () => settingsTable(limitSettings),
  "aws-settings": () => settingsTable(awsSettings),
  "asset-fields": () => settingsTable(assetFields),
  "authority-settings": () => settingsTable(authoritySettings),
  commands: () => table(["Command", "Does", "Options"], commandRows(createProgram().program)),
  "config-keys": () => settingsTable(configKeys, false),
  "credential-settings": () => settingsTable(credentialSettings),
  "dns-settings": () => paragraphs([settingsTable(dnsSettings), "Every zone:", settingsTable(z.object(zoneKeys()))]),
  "dns-providers": () =>
    paragraphs(
      dnsProviders.flatMap(({ type, description, settings, defaults }) => {
        const own = Object.entries(defaults ?? {}).map(([key, value]) => `\`${key}\` ${value}`);
        return [
          `**\`${type}\`**: ${description}.${own.length > 0 ? ` Its defaults: ${own.join(", ")}.` : ""}`,
          ...(Object.keys(settings.shape).length > 0 ? [settingsTable(settings)] : []),
        ];
      }),
    ),
  "notify-settings": () => paragraphs(notifierSettings.options.map((option) => settingsTable(option))),
  "sign-in-settings": () => settingsTable(signInSettings),
  "oidc-settings": () => settingsTable(oidcSettings),
  "introspection-settings": () => settingsTable(introspectionSettings),
  "policy-settings": () => settingsTable(policySettings),
  "ca-source-settings": () => settingsTable(caSourceSettings),
  "profile-keys": () => settingsTable(profileKeys),
  "store-settings": () => paragraphs(storeSettings.options.map((option) => settingsTable(option))),
  ...Object.fromEntries(platforms.map(({ name, settings }) => [`platform-${name}`, () => settingsTable(settings)])),
  "platform-linux-ssm": () => settingsTable(keysBeyond(ssmSettings, sshSettings)),
};

export const TABLE_NAMES = Object.keys(TABLES);

const CLOSE = "<!-- /generated -->";

/** The text of a page, with each generated table as it should be. */
export function regenerate(text: string, page: string): string {
  return text.replace(/<!-- generated: (\S+) -->[\s\S]*?(<!-- \/?generated.*?-->|$)/g, (_, name, end) => {
    if (end !== CLOSE) throw new Error(`${page} does not close the table ${name} with ${CLOSE}`);
    const generate = TABLES[name];
    if (!generate) throw new Error(`${page} asks for the unknown table ${name}`);
    return `<!-- generated: ${name} -->\n${generate()}\n${CLOSE}`;
  });
}

/** Each file that has generated parts, as it should be. Paths are relative to the project's root. */
export function generatedFiles(): Map<string, string> {
  const pages = readdirSync("docs")
    .filter((name) => name.endsWith(".md"))
    .map((name) => `docs/${name}`)
    .map((path): [string, string] => [path, regenerate(readFileSync(path, "utf8"), path)]);
  return new Map([...pages, ["config.schema.json", `${JSON.stringify(configJsonSchema(), null, 2)}\n`]]);
}
