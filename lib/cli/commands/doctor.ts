import type { Command } from "commander";
import type { Finding } from "../../rotation/finding.js";
import { counted, indented, print, printJson } from "../output.js";
import { examples, type Session } from "../session.js";

export function addDoctorCommand(program: Command, session: Session): void {
  const command = program
    .command("doctor")
    .description("check the config, CA, DNS, CAA, logins and rights, changing nothing")
    .argument("[name...]", "the assets to check (default: all)")
    .option("--json", "print the findings as JSON")
    .action((names: string[], { json }: { json?: boolean }) =>
      session.withEngine(async (engine) => {
        const checks = await session.interruptible((signal) => engine.doctor(names, { signal }));
        const all = checks.flatMap(({ findings }) => findings);
        const problems = all.filter(({ status }) => status === "fail").length;
        const warnings = all.filter(({ status }) => status === "warn" || status === "busy").length;
        session.failIf(problems > 0);
        if (json) return printJson({ checks });
        for (const { subject, findings } of checks) print([subject, ...findings.map(describe)].join("\n"));
        print(`${counted(problems, "problem")}, ${counted(warnings, "warning")}.`);
      }),
    );
  examples(command, "doctor", "doctor web1.example.com");
}

function describe({ status, check, message, fix }: Finding): string {
  const margin = " ".repeat(8);
  const line = `  ${(status === "ok" ? status : status.toUpperCase()).padEnd(5)} ${check}: ${message.replaceAll("\n", `\n${margin}`)}`;
  return fix ? `${line}\n${indented(fix, margin)}` : line;
}
