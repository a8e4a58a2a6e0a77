import { randomBytes } from "node:crypto";
import {
  chmodSync,
  copyFileSync,
  existsSync,
  mkdtempSync,
  readFileSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { CertwheelError, codeOf, InputError } from "../../runtime/errors.js";
import { fileProblem } from "../../runtime/files.js";
import {
  COMPANIONS,
  isDamage,
  isIntact,
  literal,
  refuseStoreItself,
  snapshot,
  verify,
  withDatabase,
} from "./backup.js";
import { type Merged, mergeBackup, refuseLiveLeases } from "./merge.js";
import { migrate } from "./migrations.js";
import { createPrivately } from "./sqlite-store.js";

export interface Restored extends Merged {
  readonly assets: number;
  /** What was at the store's path. */
  readonly found: "intact" | "damaged" | "missing";
  /** Where that is now. */
  readonly kept: string | undefined;
}

type Addition = { readonly collection: string; readonly key: string; readonly value: object };

/** Puts a backup's content in place of the store's, and `record` with it, in one transaction. Both paths are absolute. */
export function restore(storePath: string, file: string, now: number, record: readonly Addition[] = []): Restored {
  refuseStoreItself(storePath, file);
  const scratch = mkdtempSync(join(tmpdir(), "certwheel-restore-"));
  try {
    // Checking and upgrading happen on a copy, so the backup may be read-only and stays as it is.
    const copy = join(scratch, "backup.db");
    copyDatabase(file, copy);
    const assets = verify(copy, file);
    withDatabase(copy, (database) => migrate(database, file));
    return {
      assets,
      ...replaceContent(existsSync(storePath) ? realpathSync(storePath) : storePath, copy, now, record),
    };
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}

function copyDatabase(file: string, copy: string): void {
  try {
    if (!statSync(file).isFile()) throw new Error("it is not a file");
    for (const ending of existsSync(`${file}-wal`) ? ["", "-wal"] : [""]) {
      copyFileSync(file + ending, copy + ending);
      chmodSync(copy + ending, 0o600);
    }
  } catch (cause) {
    throw new InputError(`${file} cannot be read: ${fileProblem(cause)}.`, { cause });
  }
}

function replaceContent(
  path: string,
  copy: string,
  now: number,
  record: readonly Addition[],
): Omit<Restored, "assets"> {
  const found = !existsSync(path) ? "missing" : isIntact(path) ? "intact" : "damaged";
  const stamp = new Date(now).toISOString().replace(/[-:]|\.\d+/g, "");
  const kept = `${path}.replaced-${stamp}-${randomBytes(2).toString("hex")}`;
  if (found === "damaged" && isOpenElsewhere(path)) {
    throw new CertwheelError(`The store ${path} is damaged, and another process has it open. Nothing was changed.`, {
      fix: `Stop that process, then restore again. If there is none, delete ${path}-shm first.`,
    });
  }
  if (found !== "intact") {
    // A log that was left behind would be played into the new database.
    for (const ending of COMPANIONS) if (existsSync(path + ending)) renameSync(path + ending, kept + ending);
    createPrivately(path);
  }
  return withDatabase(path, (database) => {
    migrate(database, path);
    database.exec(`PRAGMA synchronous = FULL; ATTACH ${literal(copy)} AS backup`);
    const replace = database.transaction(() => {
      refuseLiveLeases(database, now);
      if (found === "intact") snapshot(path, kept);
      const add = database.prepare(
        "INSERT OR IGNORE INTO main.documents (collection, key, revision, value) VALUES (?, ?, '', ?)",
      );
      for (const { collection, key, value } of record) add.run(collection, key, JSON.stringify(value));
      return mergeBackup(database);
    });
    return { ...replace.immediate(), found, kept: found === "missing" ? undefined : kept };
  });
}

/** Every open connection holds a shared lock, whether or not it is at work. */
function isOpenElsewhere(path: string): boolean {
  try {
    withDatabase(path, (database) =>
      database.exec("PRAGMA busy_timeout = 0; PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; ROLLBACK"),
    );
    return false;
  } catch (error) {
    if (codeOf(error) === "SQLITE_BUSY") return true;
    if (!isDamage(error)) throw error;
  }
  // With a ruined header and an empty log, SQLite gives up before it tries the lock.
  if (!existsSync(`${path}-shm`)) return false;
  if (!existsSync("/proc/locks")) return true;
  return readFileSync("/proc/locks", "utf8").includes(`:${statSync(path, { bigint: true }).ino} `);
}
