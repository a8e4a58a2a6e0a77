import type { Command } from "commander";
import type { Engine, RunOptions, RunResult } from "../../engine/engine.js";
import { printReport } from "../outcomes.js";
import { note } from "../output.js";
import { showProgress } from "../progress.js";
import { examples, type Session } from "../session.js";

export function addRunCommands(program: Command, session: Session): void {
  const carryOut = (json: boolean | undefined, start: (engine: Engine, options: RunOptions) => Promise<RunResult>) =>
    session.withEngine(async (engine) => {
      const progress = showProgress();
      const result = await session
        .interruptible((signal) => start(engine, { signal, onEvent: (event) => progress.onEvent(event) }))
        .finally(() => progress.end());
      printReport(result, json);
      for (const problem of result.undelivered) note(`certwheel: ${problem}`);
      session.failIf(result.undelivered.length > 0 || result.results.some(({ status }) => status === "failed"));
    });

  const run = program
    .command("run")
    .description("rotate what is due; the nightly job")
    .option("--json", "print the results as JSON")
    .action(({ json }: { json?: boolean }) => carryOut(json, (engine, options) => engine.run(options)));
  examples(run, "run", "run --config /etc/certwheel/certwheel.config.json --json");

  const rotate = program
    .command("rotate")
    .description("rotate these assets now, due or not")
    .argument("<name...>", "their system names")
    .option("--fresh", "give up the key and certificate that an earlier try left, and order anew")
    .option("--json", "print the results as JSON")
    .action((names: string[], { json, fresh }: { json?: boolean; fresh?: boolean }) =>
      carryOut(json, (engine, options) => engine.rotate(names, { ...options, fresh })),
    );
  examples(rotate, "rotate web1.example.com web2.example.com");
}
