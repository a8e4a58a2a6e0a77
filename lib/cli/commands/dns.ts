import { type Command, Option } from "commander";
import { isWithin, normaliseHostName } from "../../inventory/names.js";
import type { Delegation } from "../../rotation/challenge-dns.js";
import { counted, note, print, printJson } from "../output.js";
import { examples, type Session } from "../session.js";
import { addProviderCommands } from "./dns-providers.js";
import { addZoneCommands } from "./dns-zones.js";

interface Flags {
  readonly missing?: boolean;
  readonly json?: boolean;
  readonly zone?: string;
  readonly format: "zone" | "terraform" | "route53";
}

const COMMENTS: Record<Delegation["status"], string> = {
  missing: "missing",
  wrong: "replace the present record",
  delegated: "in place",
  direct: "inside a configured zone, so it needs no CNAME",
};

export function addDnsCommands(program: Command, session: Session): void {
  const dns = program.command("dns").description("delegation records, zones and DNS providers");
  examples(dns, "dns cnames");

  const cnames = dns
    .command("cnames")
    .description("print the delegation records, and whether each exists")
    .argument("[name...]", "the assets (default: all)")
    .option("--missing", "only those still to create or correct")
    .option("--zone <name>", "only those that belong in this zone")
    .addOption(
      new Option("--format <form>", "a zone file, Terraform or a Route 53 change batch")
        .choices(["zone", "terraform", "route53"])
        .default("zone")
        .conflicts("json"),
    )
    .option("--json", "print an array of {record, target, status}")
    .action((names: string[], flags: Flags) =>
      session.withEngine(async (engine) => {
        const zone = flags.zone === undefined ? undefined : normaliseHostName(flags.zone);
        const all = (await engine.delegations(names)).filter(({ record }) => !zone || isWithin(record, zone));
        const wanted = all.filter(({ status }) => status === "missing" || status === "wrong");
        const shown = flags.missing ? wanted : all;
        if (flags.json) return printJson(shown);
        const text = await formatted(shown, flags.format, zone);
        if (text) print(text);
        note(`${counted(wanted.length, "record")} to create, of ${all.length}.`);
      }),
    );
  examples(cnames, "dns cnames --missing", "dns cnames --missing --format route53 --zone example.com");

  addZoneCommands(dns, session);
  addProviderCommands(dns, session);
}

async function formatted(delegations: readonly Delegation[], format: Flags["format"], zone: string | undefined) {
  if (format === "zone") return delegations.map(zoneFileLine).join("\n");
  const aliases = delegations.filter(({ status }) => status !== "direct");
  if (aliases.length === 0) return "";
  const { asChangeBatch, asTerraform } = await import("../../dns/cname-formats.js");
  return format === "terraform" ? asTerraform(aliases, zone) : asChangeBatch(aliases, zone);
}

function zoneFileLine({ record, target, status }: Delegation): string {
  return status === "direct"
    ? `; ${record}. is ${COMMENTS.direct}`
    : `${record}. CNAME ${target}. ; ${COMMENTS[status]}`;
}
