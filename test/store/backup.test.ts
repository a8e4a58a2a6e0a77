import { execFileSync } from "node:child_process";
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import Database from "libsql";
import { expect, onTestFinished, test } from "vitest";
import { backUp } from "../../lib/store/sqlite/backup.js";
import { restore } from "../../lib/store/sqlite/restore.js";
import { openSqliteStore } from "../../lib/store/sqlite/sqlite-store.js";
import { certwheel, scratchFolder } from "../lab/cli.js";

const root = scratchFolder();
const NAME = "a.example.com";
const asset = (more = {}) => ({ system_name: NAME, host_platform: "linux", ...more });
const certificate = (month) => ({
  ...{ fingerprint: `f${month}`, serial: "1", issuer: "CA", names: [NAME], key_type: "ec256" },
  ...{ certificate_authority: "ca", staging: `s${month}` },
  ...{ not_before: `2027-0${month}-01T00:00:00.000Z`, not_after: `2027-0${month + 3}-01T00:00:00.000Z` },
});

function site(config = {}) {
  const cwd = mkdtempSync(join(root, "it's-"));
  writeFileSync(join(cwd, "certwheel.config.json"), JSON.stringify(config));
  const [path, file] = [join(cwd, "state/certwheel.db"), join(cwd, "backup.db")];
  function open(at = path) {
    const store = openSqliteStore(at);
    onTestFinished(() => store.close());
    const set = async (collection, key, value) =>
      store.put(collection, key, value, (await store.get(collection, key))?.revision);
    const keys = async (collection) => (await store.page(collection)).items.map(({ key }) => key);
    return { store, set, keys };
  }
  return { cwd, path, file, open, run: (...args) => certwheel(args, { cwd }) };
}

test("a backup that is taken during writes is private, shows one instant, and overwrites only when forced", async () => {
  const { path, file, open, run } = site();
  const { store } = open();
  const rows = new Map(Array.from({ length: 300 }, (_, n) => [`k${n}`, n]));
  let result;
  void run("backup", file).then((done) => (result = done));
  for (let round = 0; !result; round++) {
    await store.updateMany("things", rows, () => ({ round }));
    await new Promise(setImmediate);
  }
  expect([result.code, statSync(file).mode & 0o777]).toEqual([0, 0o600]);
  const rounds = new Database(file).prepare("SELECT count(*) AS n FROM documents GROUP BY value").all();
  expect(rounds).toEqual([{ n: 300 }]);
  expect(() => backUp(path, file)).toThrow("exists already");
  expect(backUp(path, file, { force: true })).toBe(0);
  expect(() => backUp(path, `${path}-wal`, { force: true })).toThrow("the store itself");
});

test("a restore brings back the inventory, but neither stale progress nor an older certificate", async () => {
  const { path, file, open } = site();
  const { store, set, keys } = open();
  await set("assets", NAME, asset({ certificate: certificate(1), group: "old" }));
  for (const collection of ["progress", "revocations", "leases"]) await set(collection, NAME, { expires: 9e15 });
  backUp(path, file);
  for (const collection of ["progress", "revocations", "leases"]) {
    await store.delete(collection, NAME, (await store.get(collection, NAME)).revision);
  }
  const revision = await set("assets", NAME, asset({ certificate: certificate(3), group: "new" }));
  for (const name of ["added.example.com", "switching.example.com"])
    await set("assets", name, asset({ system_name: name }));
  await set("progress", "switching.example.com", { phase: "switching" });
  await set("issued", "f3", {});

  const { kept, ...restored } = restore(path, file, Date.now());
  expect(restored).toMatchObject({ found: "intact", rotatedSince: [NAME], revocationsDropped: 1 });
  expect((await store.get("assets", NAME)).value).toMatchObject({ group: "old", certificate: certificate(3) });
  expect(await Promise.all(["assets", "progress", "issued", "leases", "revocations"].map(keys))).toEqual([
    [NAME, "switching.example.com"],
    ["switching.example.com"],
    ["f3"],
    [],
    [],
  ]);
  expect(await store.put("assets", NAME, {}, revision)).toBeUndefined();
  expect(statSync(kept).mode & 0o777).toBe(0o600);
  expect(await open(kept).keys("assets")).toContain("added.example.com");
});

test("a restore is refused while a run holds a lease", async () => {
  const { path, file, open } = site();
  const { set, keys } = open();
  backUp(path, file);
  await set("assets", NAME, asset());
  await set("leases", `asset ${NAME}`, { holder: "process 7", expires: 2000 });
  expect(() => restore(path, file, 1000)).toThrow("in use by process 7");
  expect(await keys("assets")).toEqual([NAME]);
  restore(path, file, 3000);
  expect(await keys("assets")).toEqual([]);
});

test("a file that is not a whole backup of ours changes nothing", async () => {
  const { cwd, path, file, open } = site();
  await open(join(cwd, "source.db")).set("things", "needle", {});
  backUp(join(cwd, "source.db"), file);
  const good = readFileSync(file);
  const edited = (offset, byte) => Buffer.from(good).fill(byte, offset, offset + 4);
  const cases = [
    ["is empty", ""],
    ["not a database", "system_name,host_platform\n".repeat(20)],
    ["damaged", good.subarray(0, 5000)],
    ["damaged", edited(4096, 0xff)],
    ["damaged", edited(good.lastIndexOf("needle"), 0x61)],
    ["another program's", edited(68, 1)],
    ["is in format", edited(60, 1)],
  ];
  for (const [problem, content] of cases) {
    writeFileSync(file, content);
    expect(() => restore(path, file, 0)).toThrow(problem);
  }
  expect(() => restore(path, join(cwd, "none.db"), 0)).toThrow("no such file");
  expect(existsSync(path)).toBe(false);
});

test("a store that is missing or damaged is restored, without the backup's progress", async () => {
  const { cwd, path, file, open, run } = site();
  const { set } = open(join(cwd, "source.db"));
  await set("assets", NAME, asset());
  await set("progress", NAME, { phase: "rolling_back" });
  backUp(join(cwd, "source.db"), file);
  expect(await run("restore", file)).toMatchObject({ code: 0, stderr: expect.stringContaining("not resumed") });
  for (const ending of ["-wal", "-shm"]) rmSync(path + ending, { force: true });
  writeFileSync(path, "ruined".repeat(999));
  const { code, stdout } = await run("restore", file);
  expect([code, readFileSync(/kept as (.*)\.$/m.exec(stdout)[1], "utf8")]).toEqual([0, "ruined".repeat(999)]);
  const { keys } = open();
  expect([await keys("assets"), await keys("progress"), statSync(path).mode & 0o777]).toEqual([[NAME], [], 0o600]);
});

test("a damaged store is not swapped under a process that has it open", async () => {
  const { cwd, path, file, open, run } = site();
  await open().keys("assets");
  backUp(path, file);
  // From another process, since closing the file here would drop this one's locks.
  execFileSync("dd", ["if=/dev/zero", `of=${path}`, "count=1", "conv=notrunc"], { stdio: "ignore" });
  expect(await run("restore", file)).toMatchObject({ code: 1, stderr: expect.stringContaining("has it open") });
  expect(readdirSync(join(cwd, "state")).join()).not.toContain("replaced");
});

test.each(["backup", "restore"])("%s points a DynamoDB user to point-in-time recovery", async (command) => {
  const { run } = site({ store: { type: "dynamodb", name: "certwheel-test" } });
  expect(await run(command, "x.db")).toMatchObject({ code: 2, stderr: expect.stringContaining("point-in-time") });
});

test("a restore lets no removed user back in, but gives a store with no user the backup's", async () => {
  const { path, file, open } = site();
  const { store, set, keys } = open();
  const remove = async (key) =>
    store.delete("identity/accounts", key, (await store.get("identity/accounts", key)).revision);
  for (const user of ["gone", "stays"]) await set("identity/accounts", user, {});
  backUp(path, file);
  await remove("gone");
  restore(path, file, Date.now());
  expect(await keys("identity/accounts")).toEqual(["stays"]);
  await remove("stays");
  restore(path, file, Date.now() + 1000);
  expect(await keys("identity/accounts")).toEqual(["gone", "stays"]);
});
