import { randomBytes } from "node:crypto";
import { closeSync, existsSync, fsyncSync, openSync, realpathSync, renameSync, rmSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import Database from "libsql";
import { z } from "zod";
import { ASSETS } from "../../rotation/store.js";
import { CertwheelError, codeOf, InputError } from "../../runtime/errors.js";
import { fileProblem } from "../../runtime/files.js";
import { formatOf } from "./migrations.js";

/** What SQLite adds to a database's name for the files that belong to it. */
export const COMPANIONS = ["", "-wal", "-shm", "-journal"];

export function withDatabase<T>(path: string, work: (database: Database.Database) => T): T {
  const database = new Database(path);
  try {
    database.exec("PRAGMA busy_timeout = 60000");
    return work(database);
  } finally {
    database.close();
  }
}

export function isDamage(error: unknown): boolean {
  return /^SQLITE_(CORRUPT|NOTADB)/.test(codeOf(error) ?? "");
}

/** Prepares no statement, since the driver keeps a connection open for as long as one of its statements exists. */
export function isIntact(path: string): boolean {
  try {
    withDatabase(path, (database) =>
      database.exec(`CREATE TEMP TABLE verdict (line TEXT CHECK (line = 'ok'));
                     INSERT INTO verdict SELECT * FROM pragma_integrity_check`),
    );
    return true;
  } catch (error) {
    if (isDamage(error) || codeOf(error) === "SQLITE_CONSTRAINT_CHECK") return false;
    throw error;
  }
}

/** Throws unless this is a whole certwheel database that this release reads. Returns how many assets it holds. */
export function verify(path: string, shownAs: string): number {
  const refuse = (why: string) =>
    new InputError(`${shownAs} ${why}.`, { fix: "Use a file that `certwheel backup` wrote." });
  if (!isIntact(path)) throw refuse("is damaged, or is not a database");
  return withDatabase(path, (database) => {
    if (formatOf(database, shownAs, "Use a file that `certwheel backup` wrote.") === 0) throw refuse("is empty");
    const counts = database.prepare(
      "SELECT total(collection = ?) AS assets, total(NOT json_valid(value)) AS unreadable FROM documents",
    );
    const { assets, unreadable } = z
      .object({ assets: z.number(), unreadable: z.number() })
      .parse(counts.all(ASSETS)[0]);
    if (unreadable > 0) throw refuse("is damaged: some of its records are not JSON");
    return assets;
  });
}

/** One read transaction, so it is consistent whatever a run is writing. */
export function snapshot(storePath: string, file: string): void {
  const descriptor = openSync(file, "wx", 0o600);
  try {
    withDatabase(storePath, (database) => database.exec(`VACUUM INTO ${literal(file)}`));
    fsyncSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

export function literal(text: string): string {
  return `'${text.replaceAll("'", "''")}'`;
}

export function refuseStoreItself(storePath: string, file: string): void {
  const real = (path: string): string =>
    existsSync(path) ? realpathSync(path) : join(real(dirname(path)), basename(path));
  if (COMPANIONS.some((ending) => real(storePath) + ending === real(file))) {
    throw new InputError(`${file} is the store itself, or a part of it.`, { fix: "Name another file." });
  }
}

/** Writes a private, verified copy of the store. Both paths are absolute. Returns how many assets it holds. */
export function backUp(storePath: string, file: string, { force = false } = {}): number {
  if (!existsSync(storePath)) throw new InputError(`There is no store at ${storePath}.`, { fix: "Check store.path." });
  refuseStoreItself(storePath, file);
  const inTheWay = () => new InputError(`${file} exists already.`, { fix: "Name another file, or add --force." });
  if (!force && existsSync(file)) throw inTheWay();
  if (!isIntact(storePath)) {
    throw new CertwheelError(`The store ${storePath} is damaged, so no backup was written.`, {
      fix: "Go back to an earlier backup with `certwheel restore`.",
    });
  }
  const partial = `${file}.${randomBytes(4).toString("hex")}.partial`;
  try {
    snapshot(storePath, partial);
    const assets = verify(partial, `The store ${storePath}`);
    if (!force) closeSync(openSync(file, "wx", 0o600));
    renameSync(partial, file);
    return assets;
  } catch (cause) {
    if (existsSync(partial)) rmSync(partial);
    if (cause instanceof CertwheelError) throw cause;
    if (codeOf(cause) === "EEXIST") throw inTheWay();
    throw new InputError(`${file} cannot be written: ${fileProblem(cause)}.`, { cause });
  }
}
