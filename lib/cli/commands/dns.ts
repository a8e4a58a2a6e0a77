import type { Command } from "commander";
import type { Delegation } from "../../rotation/challenge-dns.js";
import { counted, note, print, printJson, table } from "../output.js";
import { examples, type Session } from "../session.js";

const COMMENTS: Record<Delegation["status"], string> = {
  missing: "missing",
  wrong: "replace the present record",
  delegated: "in place",
  direct: "inside a configured zone, so it needs no CNAME",
};

export function addDnsCommands(program: Command, session: Session): void {
  const dns = program.command("dns").description("delegation records and DNS providers");
  examples(dns, "dns cnames");

  const cnames = dns
    .command("cnames")
    .description("print the delegation records, in zone-file form, and whether each exists")
    .argument("[name...]", "the assets (default: all)")
    .option("--missing", "only those still to create or correct")
    .option("--json", "print an array of {record, target, status}")
    .action((names: string[], { missing, json }: { missing?: boolean; json?: boolean }) =>
      session.withEngine(async (engine) => {
        const all = await engine.delegations(names);
        const wanted = all.filter(({ status }) => status === "missing" || status === "wrong");
        const shown = missing ? wanted : all;
        if (json) return printJson(shown);
        for (const { record, target, status } of shown) {
          print(
            status === "direct"
              ? `; ${record}. is ${COMMENTS.direct}`
              : `${record}. CNAME ${target}. ; ${COMMENTS[status]}`,
          );
        }
        note(`${counted(wanted.length, "record")} to create, of ${all.length}.`);
      }),
    );
  examples(cnames, "dns cnames --missing");

  const providers = dns
    .command("providers")
    .description("list the DNS provider types")
    .option("--json", "print an array of {type, description, settings}")
    .action(async ({ json }: { json?: boolean }) => {
      const { dnsProviders } = await import("../../dns/providers/registry.js");
      const types = dnsProviders.map(({ type, description, settings }) => ({
        type,
        description,
        settings: Object.keys(settings.shape),
      }));
      if (json) printJson(types);
      else
        print(
          table(
            ["TYPE", "DESCRIPTION"],
            types.map(({ type, description }) => [type, description]),
          ),
        );
    });
  examples(providers, "dns providers --json");
}
