import { existsSync } from "node:fs";
import type { Command } from "commander";
import type { FieldDescription } from "../../dns/providers/describe.js";
import type { DetectedZone } from "../../engine/detect.js";
import { note, print, printJson, table } from "../output.js";
import { examples, type Session } from "../session.js";

export const RESOLVER_OPTION = ["--resolver <address>", "host[:port] of the resolver to ask"] as const;

export function addProviderCommands(dns: Command, session: Session): void {
  const providers = dns
    .command("providers")
    .description("list the DNS provider types, or print one's keys and a config block")
    .argument("[type]", "the provider to describe")
    .option("--json", "print {type, description, fields, ...} for the type, or an array for all")
    .action(async (name: string | undefined, { json }: { json?: boolean }) => {
      const { configBlock, describeProvider, describeProviders, providerNamed } = await import(
        "../../dns/providers/describe.js"
      );
      if (name === undefined) {
        const all = describeProviders();
        const rows = all.map(({ type, description }) => [type, description]);
        return json ? printJson(all) : print(table(["TYPE", "DESCRIPTION"], rows));
      }
      const provider = providerNamed(name);
      const described = describeProvider(provider);
      const config = configBlock(provider);
      if (json) return printJson({ ...described, config });
      print(`${name}: ${described.description}\n`);
      print(table(["KEY", "DEFAULT", "MEANING"], [...described.fields, ...described.zone_fields].map(fieldRow)));
      print(`\nFor dns.zones:\n${JSON.stringify(config, null, 2)}`);
    });
  examples(providers, "dns providers --json", "dns providers powerdns");

  const detect = dns
    .command("detect")
    .description("recognise a domain's DNS provider by its name servers, and print a config block")
    .argument("<domain>", "a zone, or any name in it")
    .option(...RESOLVER_OPTION)
    .option("--json", "print {zone, name_servers, providers, config}")
    .action(async (domain: string, { resolver, json }: { resolver?: string; json?: boolean }) => {
      const [{ detectZone }, { loadConfig }] = await Promise.all([
        import("../../engine/detect.js"),
        import("../../config/config.js"),
      ]);
      const path = session.configPath;
      const config = resolver === undefined && existsSync(path) ? await loadConfig(path) : undefined;
      const found = await detectZone(domain, { resolver, config });
      session.failIf(!found.config);
      if (json) return printJson(found);
      note(describeDetection(found));
      if (found.config) printJson(found.config);
    });
  examples(detect, "dns detect example.com", "dns detect acme.example.net --resolver 192.0.2.53");
}

export function describeDetection({ zone, name_servers, providers }: DetectedZone): string {
  const served = `${zone} is served by ${name_servers.join(", ")}`;
  if (providers.length === 1) return `${served}: ${providers[0]}. Its keys: certwheel dns providers ${providers[0]}`;
  return providers.length === 0
    ? `${served}, which certwheel does not recognise.\n  Your own servers take rfc2136 or powerdns; any others, webhook, script or manual.`
    : `${served}, which belong to ${providers.join(" and ")}.\n  Configure the one that the others copy from, or delegate to a zone with one provider.`;
}

function fieldRow({ name, description, secret, required, choices, default: fallback }: FieldDescription): string[] {
  const remark = secret ? " (a reference to a secret)" : choices ? ` (${choices.join(", ")})` : "";
  const shown = typeof fallback === "object" ? JSON.stringify(fallback) : String(fallback ?? "");
  return [name, required ? "required" : shown, description + remark];
}
