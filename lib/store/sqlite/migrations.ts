import type Database from "libsql";
import { z } from "zod";
import { codeOf, InputError } from "../../runtime/errors.js";
import { addStatusView } from "./status-view.js";

/** "CWHL", in the header of every certwheel database. */
const APPLICATION_ID = 0x4357484c;

/** Entry N takes a database from format N to N + 1. Entries are only ever appended. */
const MIGRATIONS = [
  `CREATE TABLE documents (
     collection TEXT NOT NULL,
     key TEXT NOT NULL,
     revision TEXT NOT NULL,
     value TEXT NOT NULL,
     PRIMARY KEY (collection, key)
   );
   PRAGMA application_id = ${APPLICATION_ID}`,
  addStatusView,
];

export const SQLITE_FORMAT = MIGRATIONS.length;

const headerSchema = z.object({ format: z.number(), application: z.number(), tables: z.number() });

export function migrate(database: Database.Database, path: string): void {
  if (formatOf(database, path) < SQLITE_FORMAT) {
    const upgrade = database.transaction(() => {
      // Read again under the write lock: another process may have been first.
      for (const migration of MIGRATIONS.slice(formatOf(database, path))) {
        if (typeof migration === "string") database.exec(migration);
        else migration(database);
      }
      database.exec(`PRAGMA user_version = ${SQLITE_FORMAT}`);
    });
    upgrade.immediate();
  }
  try {
    database.exec("PRAGMA journal_mode = WAL");
  } catch (error) {
    // This statement does not wait its turn. Whoever is in the way is making the same change, which lasts.
    if (codeOf(error) !== "SQLITE_BUSY") throw error;
  }
}

export function formatOf(
  database: Database.Database,
  path: string,
  fix = "Set store.path to a file of its own.",
): number {
  const header = database.prepare(
    `SELECT user_version AS format, application_id AS application, (SELECT count(*) FROM sqlite_schema) AS tables
     FROM pragma_user_version, pragma_application_id`,
  );
  const { format, application, tables } = headerSchema.parse(header.all()[0]);
  if (tables > 0 && application !== APPLICATION_ID) {
    throw new InputError(`${path} is another program's database.`, { fix });
  }
  if (format > SQLITE_FORMAT) {
    throw new InputError(`${path} is in format ${format}, and this release reads formats up to ${SQLITE_FORMAT}.`, {
      fix: "Upgrade certwheel.",
    });
  }
  return format;
}
