import type { Command } from "commander";
import { counted, print } from "../output.js";
import { examples, type Session } from "../session.js";

export function addPauseCommands(program: Command, session: Session): void {
  const pause = program
    .command("pause")
    .description("keep runs away from these assets")
    .argument("<name...>", "their system names")
    .requiredOption("--reason <text>", "shown wherever they are deferred")
    .option("--until <time>", "such as 2027-03-21, 2027-03-21T18:00+01:00 or 3d; UTC unless it says otherwise")
    .action((names: string[], { reason, until }: { reason: string; until?: string }) =>
      session.withEngine(async (engine) => {
        const { parseTime } = await import("../time.js");
        const end = until === undefined ? undefined : parseTime(until, Date.now());
        const paused = await engine.pause(names, { reason, until: end });
        print(`Paused ${counted(paused.length, "asset")}${end ? ` until ${end.toISOString()}` : ""}.`);
      }),
    );
  examples(pause, 'pause fw1.example.com --reason "change freeze" --until 2027-01-04');

  const resume = program
    .command("resume")
    .description("end the pause of these assets")
    .argument("<name...>", "their system names")
    .action((names: string[]) =>
      session.withEngine(async (engine) => print(`Resumed ${counted((await engine.resume(names)).length, "asset")}.`)),
    );
  examples(resume, "resume fw1.example.com");
}
