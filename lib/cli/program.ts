import { Command, CommanderError } from "commander";
import manifest from "../../package.json" with { type: "json" };
import { addAssetCommands } from "./commands/assets.js";
import { addAuditCommand } from "./commands/audit.js";
import { addBackupCommands } from "./commands/backup.js";
import { addCheckCommand } from "./commands/check.js";
import { addDiscoverCommand } from "./commands/discover.js";
import { addDnsCommands } from "./commands/dns.js";
import { addDoctorCommand } from "./commands/doctor.js";
import { addExportCommand } from "./commands/export.js";
import { addHistoryCommand } from "./commands/history.js";
import { addHostKeyCommand } from "./commands/host-key.js";
import { addInitCommand } from "./commands/init.js";
import { addPauseCommands } from "./commands/pause.js";
import { addPlanCommand } from "./commands/plan.js";
import { addRevokeCommand } from "./commands/revoke.js";
import { addRunCommands } from "./commands/run.js";
import { addServeCommand } from "./commands/serve.js";
import { addSignCommand } from "./commands/sign.js";
import { addTokenCommands } from "./commands/tokens.js";
import { addUserCommands } from "./commands/users.js";
import { addVaultCommands } from "./commands/vault.js";
import { EXIT, type ExitCode, examples, Session } from "./session.js";

const COMMANDS = [
  addInitCommand,
  addAssetCommands,
  addDiscoverCommand,
  addPlanCommand,
  addRunCommands,
  addCheckCommand,
  addRevokeCommand,
  addPauseCommands,
  addSignCommand,
  addDoctorCommand,
  addDnsCommands,
  addHistoryCommand,
  addAuditCommand,
  addExportCommand,
  addVaultCommands,
  addBackupCommands,
  addHostKeyCommand,
  addServeCommand,
  addUserCommands,
  addTokenCommands,
];

/** Commands import what they need when they run, so that `--help` loads next to nothing. */
export function createProgram(): { program: Command; session: Session } {
  const program = new Command("certwheel")
    .description(manifest.description)
    .version(manifest.version)
    .option("--config <file>", "the config file (default: $CERTWHEEL_CONFIG, else ./certwheel.config.json)")
    .configureHelp({ showGlobalOptions: true })
    .exitOverride();
  const session = new Session(program);
  for (const add of COMMANDS) add(program, session);
  examples(program, "init", "assets import inventory.csv", "doctor", "run");
  program.addHelpText("after", "\nExit status: 0 all well; 1 an asset or check failed; 2 bad usage, config or input.");
  return { program, session };
}

export async function main(args: readonly string[]): Promise<ExitCode> {
  // A reader that has gone away, or a closed terminal, must not end a rotation half-way.
  for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});
  // The SDK's notice about its own future releases is nothing that a nightly job can act on.
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= "true";
  const { program, session } = createProgram();
  try {
    await program.parseAsync(args, { from: "user" });
  } catch (error) {
    if (error instanceof CommanderError) return error.exitCode === 0 ? EXIT.ok : EXIT.badInput;
    session.report(error);
  }
  return session.exitCode;
}
