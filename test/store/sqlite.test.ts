import { randomUUID } from "node:crypto";
import { readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import Database from "libsql";
import { expect, test } from "vitest";
import { SQLITE_FORMAT } from "../../lib/store/sqlite/migrations.js";
import { openSqliteStore } from "../../lib/store/sqlite/sqlite-store.js";
import { scratchFolder } from "../lab/cli.js";
import { storeContract } from "./contract.js";

const dir = scratchFolder();
const newPath = () => join(dir, randomUUID(), "certwheel.db");

storeContract(() => {
  const path = newPath();
  return () => openSqliteStore(path);
});

test("keeps the database and its log from other users, since they hold the account key", async () => {
  const path = newPath();
  const store = openSqliteStore(path);
  await store.put("things", "k", {}, undefined);
  for (const file of [path, `${path}-wal`]) expect(statSync(file).mode & 0o077).toBe(0);
  await store.close();
});

test("stamps its format, and refuses a newer one", async () => {
  const path = newPath();
  await openSqliteStore(path).close();
  const database = new Database(path);
  expect(database.prepare("PRAGMA user_version").all()).toEqual([{ user_version: SQLITE_FORMAT }]);
  database.exec(`PRAGMA user_version = ${SQLITE_FORMAT + 1}`);
  database.close();
  expect(() => openSqliteStore(path)).toThrow(`is in format ${SQLITE_FORMAT + 1}`);
});

test("leaves alone a file that is not its own", () => {
  const [text, foreign] = [join(dir, "notes.txt"), join(dir, "other.db")];
  writeFileSync(text, "not a database, though long enough to be taken for one");
  const database = new Database(foreign);
  database.exec("CREATE TABLE theirs (x)");
  database.close();
  const contents = () => [text, foreign].map((path) => readFileSync(path));
  const before = contents();
  expect(() => openSqliteStore(text)).toThrow("cannot be opened");
  expect(() => openSqliteStore(foreign)).toThrow("another program's database");
  expect(contents()).toEqual(before);
});
