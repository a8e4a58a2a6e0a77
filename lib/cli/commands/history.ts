import type { Command } from "commander";
import type { AttemptRecord } from "../../rotation/records.js";
import { countUpTo } from "../flags.js";
import { aftermath, describeFailure } from "../outcomes.js";
import { indented, print, printJson } from "../output.js";
import { examples, type Session } from "../session.js";

export function addHistoryCommand(program: Command, session: Session): void {
  const command = program
    .command("history")
    .description("show an asset's attempts, newest first")
    .argument("<name>", "its system name")
    .option("--limit <count>", "how many to show", countUpTo(999_999), 20)
    .option("--json", "print an array of attempts")
    .action((name: string, { limit, json }: { limit: number; json?: boolean }) =>
      session.withEngine(async (engine) => {
        const attempts = await engine.history(name, limit);
        if (json) return printJson(attempts);
        const { describeRevocation } = await import("../../rotation/lifecycle/pending.js");
        const lines = attempts.flatMap(({ revocation, ...attempt }) => [
          describe(attempt),
          ...(revocation ? [indented(describeRevocation(revocation))] : []),
        ]);
        print(lines.join("\n") || "There has been no attempt.");
      }),
    );
  examples(command, "history web1.example.com --limit 5");
}

function describe(attempt: AttemptRecord): string {
  const { started_at, status, reason, stages, error, fingerprint, expires, certificate_authority } = attempt;
  const details = [
    stages.map(({ stage, ms }) => `${stage} ${(ms / 1000).toFixed(1)} s`).join(", "),
    fingerprint && `${certificate_authority} signed SHA-256 ${fingerprint}, which expires ${expires}`,
    error && describeFailure(error),
  ];
  return [
    `${started_at.slice(0, 19)}  ${status}  (${reason})`,
    ...details.flatMap((line) => (line ? indented(line) : [])),
    ...aftermath(attempt),
  ].join("\n");
}
