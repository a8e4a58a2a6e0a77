import type { Command } from "commander";
import type { Engine, RunOptions, RunResult } from "../../engine/engine.js";
import type { Wiring } from "../../engine/wiring.js";
import { InputError } from "../../runtime/errors.js";
import { addAttendanceOptions, attendanceOf } from "../attendance.js";
import { printReport } from "../outcomes.js";
import { note, withFix } from "../output.js";
import { showProgress } from "../progress.js";
import { examples, type Session } from "../session.js";

interface Flags {
  readonly json?: boolean;
  readonly fresh?: boolean;
  readonly force?: boolean;
  readonly remote?: boolean;
  readonly attended?: boolean;
}

const REMOTE = "have the deployment on AWS do it, and follow its execution";

export function addRunCommands(program: Command, session: Session): void {
  const run = program
    .command("run")
    .description("rotate what is due; the nightly job")
    .option("--remote", REMOTE)
    .option("--json", "print the results as JSON")
    .action((flags: Flags) => carryOut(undefined, flags, session));
  addAttendanceOptions(run);
  examples(run, "run", "run --config /etc/certwheel/certwheel.config.json --json");

  const rotate = program
    .command("rotate")
    .description("rotate these assets now, due or not")
    .argument("<name...>", "their system names")
    .option("--fresh", "give up the key and certificate that an earlier try left, and order anew")
    .option("--force", "even if they are paused or outside their maintenance windows")
    .option("--remote", REMOTE)
    .option("--json", "print the results as JSON")
    .action((names: string[], flags: Flags) => carryOut(names, flags, session));
  addAttendanceOptions(rotate);
  examples(rotate, "rotate web1.example.com web2.example.com", "rotate fw1.example.com --remote --config prod.json");
}

function carryOut(names: string[] | undefined, flags: Flags, session: Session): Promise<void> {
  if (flags.remote && flags.attended) throw new InputError("--attended cannot be used with --remote.");
  return session.withEngine(
    async (engine, wiring) => {
      const progress = showProgress();
      const onEvent = progress.onEvent.bind(progress);
      const result = await session
        .interruptible((signal) =>
          flags.remote
            ? remotely(wiring, names, flags, { signal, onEvent })
            : locally(engine, names, flags, { signal, onEvent, ...attendanceOf(flags) }),
        )
        .finally(() => progress.end());
      printReport(result, flags.json);
      noteTrouble(result, session);
      session.failIf(result.results.some(({ error }) => error));
      if (names || flags.remote) return;
      const { careForVault } = await import("../../engine/vault-care.js");
      const care = await careForVault(wiring, { ...wiring.trail.actor, via: "schedule" });
      if (care.key) note(`The vault's data key is now ${care.key}.`);
      noteTrouble(care, session);
    },
    { nightly: names === undefined },
  );
}

function noteTrouble({ problem, undelivered }: Pick<RunResult, "problem" | "undelivered">, session: Session): void {
  if (problem) note(`certwheel: ${withFix(problem.message, problem.fix)}`);
  for (const why of undelivered) note(`certwheel: ${why}`);
  session.failIf(problem !== undefined || undelivered.length > 0);
}

function locally(
  engine: Engine,
  names: string[] | undefined,
  { fresh, force }: Flags,
  options: RunOptions,
): Promise<RunResult> {
  return names ? engine.rotate(names, { ...options, fresh, override: force }) : engine.run(options);
}

async function remotely(wiring: Wiring, assets: string[] | undefined, { fresh, force }: Flags, options: RunOptions) {
  const { runRemotely } = await import("../../cloud/remote.js");
  return runRemotely(wiring, { assets, fresh, force, onStarted: (arn) => note(`Started ${arn}`) }, options);
}
