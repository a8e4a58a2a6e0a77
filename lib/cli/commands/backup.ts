import { resolve } from "node:path";
import type { Command } from "commander";
import { systemClock } from "../../runtime/clock.js";
import { InputError } from "../../runtime/errors.js";
import { counted, note, print } from "../output.js";
import { examples, type Session } from "../session.js";

export function addBackupCommands(program: Command, session: Session): void {
  const backup = program
    .command("backup")
    .description("write a verified copy of the local store; safe while a run is going")
    .argument("<file>", "where to write it; it holds the ACME account keys")
    .option("--force", "replace the file if it exists")
    .action(async (file: string, options: { force?: boolean }) => {
      const { path } = await storeOf(session);
      const { backUp } = await import("../../store/sqlite/backup.js");
      print(`Backed up ${counted(backUp(path, resolve(file), options), "asset")} to ${file}.`);
    });
  examples(backup, "backup /var/backups/certwheel.db --force");

  const restore = program
    .command("restore")
    .description("put a backup in place of the local store, and keep a copy of what it replaces")
    .argument("<file>", "a file that `backup` wrote")
    .action((file: string) => restoreFrom(file, session));
  examples(restore, "restore /var/backups/certwheel.db");
}

async function restoreFrom(file: string, session: Session): Promise<void> {
  const { path, retentionDays } = await storeOf(session);
  const [{ restore }, { EventWriter }, { localActor }] = await Promise.all([
    import("../../store/sqlite/restore.js"),
    import("../../rotation/audit/audit.js"),
    import("../../engine/actor.js"),
  ]);
  const entry = { actor: localActor("cli"), action: "store.restore", resource: path, details: { file: resolve(file) } };
  const { assets, found, kept, rotatedSince, unfinished, revocationsDropped } = restore(
    path,
    resolve(file),
    systemClock.now(),
    new EventWriter({ clock: systemClock, retentionDays, redact: String }).documents(entry),
  );
  print(`Restored ${counted(assets, "asset")} from ${file}.`);
  if (kept) print(`The ${found === "damaged" ? "damaged " : ""}store that it replaces is kept as ${kept}.`);
  if (rotatedSince.length > 0) print(`Kept the later certificate of ${counted(rotatedSince.length, "asset")}.`);
  for (const name of unfinished) note(`warning: ${name} was being rotated in the backup. That attempt is not resumed.`);
  if (revocationsDropped > 0) {
    note(
      `warning: left out ${counted(revocationsDropped, "scheduled revocation")}, which may have been cancelled since.`,
    );
  }
  if (found !== "intact") note("Run `certwheel check` to learn what the devices serve now.");
}

/** Not through the engine, which would make a store that is missing and refuse one that is damaged. */
async function storeOf(session: Session): Promise<{ path: string; retentionDays: number }> {
  const { loadConfig } = await import("../../config/config.js");
  const { settings, directory } = await loadConfig(session.configPath);
  if (settings.store.type === "sqlite") {
    return { path: resolve(directory, settings.store.path), retentionDays: settings.audit_retention_days };
  }
  throw new InputError("backup and restore are for the SQLite store, and this config's store is DynamoDB.", {
    fix: "Its tables have point-in-time recovery: see `aws dynamodb restore-table-to-point-in-time`.",
  });
}
