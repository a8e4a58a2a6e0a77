import { randomBytes } from "node:crypto";
import { closeSync, existsSync, mkdirSync, openSync } from "node:fs";
import { dirname } from "node:path";
import Database from "libsql";
import { z } from "zod";
import type { Change, Document, Page, PageRequest, Revision, Store, Stored } from "../../rotation/store.js";
import { CertwheelError, InputError, messageOf } from "../../runtime/errors.js";
import { GroupCommit } from "./group-commit.js";
import { migrate } from "./migrations.js";

const PAGE_SIZE = 1000;

/** Opens the database, making it, readable by its owner alone, if it is not there. */
export function openSqliteStore(path: string): Store {
  let database: Database.Database | undefined;
  try {
    createPrivately(path);
    database = new Database(path);
    database.exec("PRAGMA busy_timeout = 60000; PRAGMA synchronous = FULL");
    migrate(database, path);
    return new SqliteStore(database);
  } catch (cause) {
    database?.close();
    if (cause instanceof CertwheelError) throw cause;
    throw new InputError(`The store ${path} cannot be opened: ${messageOf(cause)}`, {
      cause,
      fix: "Check store.path in the config, and that this user may write to that file and its folder.",
    });
  }
}

export function createPrivately(path: string): void {
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  // Closing any descriptor of a file drops the process's locks on it, so an existing one is never opened here.
  if (!existsSync(path)) closeSync(openSync(path, "a", 0o600));
}

class SqliteStore implements Store {
  readonly local = true;
  readonly #statements = new Map<string, Database.Statement>();
  readonly #writer = randomBytes(6).toString("base64url");
  #writes = 0;

  readonly #commits: GroupCommit;

  constructor(private readonly database: Database.Database) {
    this.#commits = new GroupCommit(database);
  }

  async get(collection: string, key: string): Promise<Stored | undefined> {
    return this.#read(collection, key);
  }

  async put(collection: string, key: string, value: Document, expected: Revision | undefined) {
    return this.#commits.add(() => this.#write(collection, key, value, expected));
  }

  async delete(collection: string, key: string, expected: Revision): Promise<boolean> {
    const statement = this.#prepared("DELETE FROM documents WHERE collection = ? AND key = ? AND revision = ?");
    return this.#commits.add(() => statement.run(collection, key, expected).changes === 1);
  }

  async page(collection: string, { after, limit = PAGE_SIZE, descending }: PageRequest = {}): Promise<Page> {
    const beyond = after === undefined ? "" : `AND key ${descending ? "<" : ">"} ?`;
    const statement = this.#prepared(
      `SELECT key, revision, value FROM documents WHERE collection = ? ${beyond}
       ORDER BY key ${descending ? "DESC" : "ASC"} LIMIT ?`,
    );
    const items = statement.all(collection, ...(after === undefined ? [] : [after]), limit).map(toStored);
    return { items, next: items.length === limit ? items.at(-1)?.key : undefined };
  }

  async updateMany<Input>(collection: string, inputs: ReadonlyMap<string, Input>, change: Change<Input>) {
    const update = this.database.transaction(() => {
      for (const [key, input] of inputs) {
        const current = this.#read(collection, key);
        const next = change(input, current?.value);
        if (next) this.#write(collection, key, next, current?.revision);
      }
    });
    update.immediate();
  }

  async scrub(): Promise<boolean> {
    this.#commits.flush();
    // secure_delete does not reach what was freed before it was set; VACUUM does.
    this.database.exec("PRAGMA secure_delete = ON; VACUUM");
    const [row] = this.database.prepare("PRAGMA wal_checkpoint(TRUNCATE)").all();
    return z.object({ busy: z.number() }).parse(row).busy === 0;
  }

  async close(): Promise<void> {
    this.#commits.flush();
    this.#statements.clear();
    this.database.close();
  }

  #read(collection: string, key: string): Stored | undefined {
    const statement = this.#prepared("SELECT revision, value FROM documents WHERE collection = ? AND key = ?", true);
    const row = statement.get([collection, key]);
    if (row === undefined) return undefined;
    const [revision, value] = pairSchema.parse(row);
    return { key, revision, value: JSON.parse(value) };
  }

  #write(collection: string, key: string, value: Document, expected: Revision | undefined): Revision | undefined {
    const revision = `${this.#writer}.${this.#writes++}`;
    const values = [JSON.stringify(value), revision, collection, key];
    const { changes } =
      expected === undefined
        ? this.#prepared(
            "INSERT INTO documents (value, revision, collection, key) VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING",
          ).run(...values)
        : this.#prepared(
            "UPDATE documents SET value = ?, revision = ? WHERE collection = ? AND key = ? AND revision = ?",
          ).run(...values, expected);
    return changes === 1 ? revision : undefined;
  }

  /** A `raw` row is an array, which the driver makes faster than an object. */
  #prepared(sql: string, raw = false): Database.Statement {
    const known = this.#statements.get(sql);
    if (known) return known;
    const statement = raw ? this.database.prepare(sql).raw() : this.database.prepare(sql);
    this.#statements.set(sql, statement);
    return statement;
  }
}

const pairSchema = z.tuple([z.string(), z.string()]);
const rowSchema = z.object({ key: z.string(), revision: z.string(), value: z.string() });

function toStored(row: unknown): Stored {
  const { key, revision, value } = rowSchema.parse(row);
  return { key, revision, value: JSON.parse(value) };
}
