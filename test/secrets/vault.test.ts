import { randomBytes } from "node:crypto";
import { copyFileSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, expect, onTestFinished, test, vi } from "vitest";
import { createApp } from "../../lib/api/app.js";
import { routes } from "../../lib/api/routes/index.js";
import { parseConfig } from "../../lib/config/config.js";
import { wire } from "../../lib/engine/wiring.js";
import { keysInStore } from "../../lib/rotation/accounts.js";
import { DAY, systemClock } from "../../lib/runtime/clock.js";
import { backUp } from "../../lib/store/sqlite/backup.js";
import { restore } from "../../lib/store/sqlite/restore.js";
import { openSqliteStore } from "../../lib/store/sqlite/sqlite-store.js";
import { certwheel, scratchFolder } from "../lab/cli.js";
import { startKms } from "../lab/kms.js";

const dir = scratchFolder();
const actor = { name: "alice", via: "cli" } as const;
const CA = "https://ca.example.com/directory";
const [ONE, TWO] = ["one.key", "two.key"].map((path) => {
  writeFileSync(join(dir, path), randomBytes(32).toString("base64"));
  return { type: "file", path };
});
let count = 0;
const newPath = () => join(dir, `store-${count++}.db`);

async function open(path, vault: object = { master_key: ONE }, options = {}) {
  const wiring = await wire(parseConfig({ store: { type: "sqlite", path }, vault }, { directory: dir }), options);
  onTestFinished(() => wiring.close());
  const read = (name) => wiring.services.secrets.read(`vault:${name}`);
  const events = async () =>
    (await wiring.store.page(`audit/${new Date().toISOString().slice(0, 10)}`)).items.map(({ value }) => value);
  return { wiring, store: wiring.store, vault: await wiring.vault(), read, events };
}

/** A store that calls `after` when each write has landed. */
function watched(path, after) {
  const store = openSqliteStore(path);
  for (const method of ["put", "delete"]) {
    const write = store[method].bind(store);
    store[method] = async (...args) => {
      const result = await write(...args);
      await after();
      return result;
    };
  }
  return store;
}

const onDisk = (path) =>
  readdirSync(dir)
    .filter((name) => join(dir, name).startsWith(path))
    .map((name) => readFileSync(join(dir, name), "latin1"))
    .join("");

afterEach(() => vi.unstubAllEnvs());

test("a secret is read by reference, redacted, audited once, and never on disk", async () => {
  const path = newPath();
  const { vault, read, wiring, events } = await open(path);
  for (const value of ["first-välue", "second-value"]) {
    await vault.set("token", value, actor);
    expect(await read("token")).toBe(value);
  }
  expect(wiring.redact("is second-value")).toBe("is [redacted]");
  expect(onDisk(path)).not.toContain("second-value");
  expect((await events()).map(({ action }) => action).sort()).toEqual(["vault.set", "vault.set", "vault.use"]);
  await expect(read("other")).rejects.toThrow("vault:other is not in the vault");
});

test("a wrong passphrase reads, sets and rotates nothing", async () => {
  const path = newPath();
  const settings = { master_key: { type: "passphrase", passphrase: "env:PASS" } };
  await (await open(path, settings, { environment: { PASS: "caf\u00e9 au lait" } })).vault.set("a", "1", actor);
  const { vault } = await open(path, settings, { environment: { PASS: "espresso" } });
  for (const act of [() => vault.read("a"), () => vault.set("a", "2", actor), () => vault.rotateKey(actor)]) {
    await expect(act()).rejects.toThrow("it is the wrong key");
  }
  expect(await (await open(path, settings, { environment: { PASS: "cafe\u0301 au lait" } })).read("a")).toBe("1");
  expect(() => parseConfig({ vault: { master_key: { type: "passphrase", passphrase: "vault:a" } } })).toThrow(
    "the vault that it unlocks",
  );
});

test("an altered or moved value is refused, and holds up no other", async () => {
  const { vault, store, read } = await open(newPath());
  await vault.set("z", "value", actor);
  const { value } = await store.get("vault", "z");
  await store.put("vault", "moved", value, undefined);
  await vault.set("cut", "value", actor);
  const cut = await store.get("vault", "cut");
  await store.put("vault", "cut", { ...cut.value, sealed: String(cut.value.sealed).slice(0, -4) }, cut.revision);
  for (const name of ["moved", "cut"]) await expect(read(name)).rejects.toThrow("altered, or moved");
  await expect(vault.rotateKey(actor)).rejects.toThrow("vault:cut, vault:moved");
  expect((await vault.list()).at(-1).key).toMatch(/^000002-/);
  expect(await read("z")).toBe("value");
});

test("a change of master key loses nothing if it dies after any write", async () => {
  const both = { master_key: TWO, previous: ONE };
  const [original, template] = [newPath(), newPath()];
  const before = await open(original);
  await before.vault.set("a", "1", actor);
  await before.vault.set("b", "2", actor);
  await keysInStore(before.wiring.records).create(CA, "account key");
  backUp(original, template, {});
  let fatal = 0;
  for (let died = true; died; ) {
    fatal++;
    const path = newPath();
    copyFileSync(template, path);
    let writes = 0;
    died = await new Promise<boolean>((resolve, reject) => {
      const store = watched(path, () => ++writes === fatal && new Promise(() => resolve(true)));
      open(path, both, { store })
        .then(({ vault }) => vault.rotateKey(actor))
        .then(() => resolve(false), reject);
    });
    const contents = async ({ vault }) => [
      await vault.read("a"),
      await vault.read("b"),
      await vault.accountKeys.get(CA),
    ];
    const after = await open(path, both);
    expect(await contents(after)).toEqual(["1", "2", "account key"]);
    await after.vault.rotateKey(actor);
    expect(await contents(await open(path, { master_key: TWO }))).toEqual(["1", "2", "account key"]);
    await expect((await open(path)).read("a")).rejects.toThrow("wrong key");
  }
  expect(fatal).toBeGreaterThan(8);
});

test("what another process sets between any two writes of a rotation stands", async () => {
  const path = newPath();
  const other = await open(path);
  let latest = 0;
  const write = () => Promise.all(["b", "c"].map((name) => other.vault.set(name, String(latest), actor)));
  await other.vault.set("a", "kept", actor);
  await write();
  const store = watched(path, async () => {
    expect(await Promise.all(["a", "b", "c"].map(other.read))).toEqual(["kept", String(latest), String(latest)]);
    latest++;
    await write();
  });
  const id = await (await open(path, undefined, { store })).vault.rotateKey(actor);
  expect((await other.vault.list()).map(({ key }) => key)).toEqual([id, id, id]);
});

test("the nightly care replaces a data key only once it is old", async () => {
  let now = Date.now();
  const clock = { ...systemClock, now: () => now };
  const { vault } = await open(newPath(), { master_key: ONE, rotate_every_days: 30 }, { clock });
  await vault.set("a", "1", actor);
  now += 29 * DAY;
  expect(await vault.maintain(actor)).toBeUndefined();
  now += DAY;
  expect(await vault.maintain(actor)).toMatch(/^000002-/);
  expect(await vault.maintain(actor)).toBeUndefined();
});

test("an existing account key is encrypted, and leaves no trace in the file or its log", async () => {
  const path = newPath();
  const { vault, wiring } = await open(path);
  const key = "PLAINTEXT".repeat(600);
  await keysInStore(wiring.records).create(CA, key);
  await wiring.records.accounts.update(CA, (account) => ({ ...account, url: "https://ca.example.com/1" }));
  expect(onDisk(path)).toContain("PLAINTEXT");
  expect(await vault.accountKeys.get(CA)).toBe(key);
  expect(onDisk(path).includes("PLAINTEXT")).toBe(false);
  expect((await wiring.records.accounts.get(CA)).url).toBe("https://ca.example.com/1");
  await expect(keysInStore(wiring.records).get(CA)).rejects.toThrow("the config has no master key");
});

test("a backup from before a change of master key is readable, as is an account made since", async () => {
  const [path, backup] = [newPath(), newPath()];
  await (await open(path)).vault.set("a", "old", actor);
  backUp(path, backup, {});
  const { vault } = await open(path, { master_key: TWO, previous: ONE });
  await vault.rotateKey(actor);
  await vault.set("a", "new", actor);
  await vault.accountKeys.create(CA, "account key");
  restore(path, backup, Date.now());
  expect(await (await open(path)).read("a")).toBe("old");
  const after = await open(path, { master_key: TWO });
  await after.vault.rotateKey(actor);
  expect([await after.read("a"), await after.vault.accountKeys.get(CA)]).toEqual(["old", "account key"]);
  expect((await after.store.page("vault-keys")).items).toHaveLength(3);
});

test("KMS holds the master key, which can be changed for another", async () => {
  const arns = ["eu-west-1:111122223333:key/a", "eu-west-1:111122223333:key/b"].map((end) => `arn:aws:kms:${end}`);
  const [a, b] = arns.map((key_arn) => ({ type: "kms", key_arn }));
  const kms = await startKms(arns);
  onTestFinished(() => kms.stop());
  for (const [name, value] of Object.entries(kms.env)) vi.stubEnv(name, value);
  const path = newPath();
  await (await open(path, { master_key: a })).vault.set("a", "1", actor);
  await expect((await open(path, { master_key: b })).read("a")).rejects.toThrow("wrong key");
  await (await open(path, { master_key: b, previous: a })).vault.rotateKey(actor);
  kms.disabled.add(arns[0]);
  expect(await (await open(path, { master_key: b })).read("a")).toBe("1");
  await expect((await open(path, { master_key: a })).read("a")).rejects.toThrow("is disabled");
  expect(kms.calls[0].input.EncryptionContext).toMatchObject({ certwheel: "vault" });
});

test("the API lets an admin set, list, rotate and remove, and nobody read", async () => {
  const { wiring, read, events } = await open(newPath());
  const call = async (method, path, body?, who = {}) => {
    const backend = { wiring, addressOf: () => "127.0.0.1", log() {}, engine: undefined, start: undefined };
    const app = createApp(backend, routes, async () => ({ name: "root", role: "ADMIN", ...who }));
    return app.request(`/api/v1/vault/${path}`, { method, body: body && JSON.stringify(body) });
  };
  for (const who of [{ role: "PRIVILEGED" }, { scopes: ["write"] }, { names: ["a.example.com"] }]) {
    expect((await call("PUT", "secrets/a", { value: "x" }, who)).status).toBe(403);
  }
  for (const value of ["", "\ud800", "x".repeat(65_537)]) {
    expect((await call("PUT", "secrets/a", { value })).status).toBe(400);
  }
  expect((await call("PUT", "secrets/a", { value: "hunter2\n" })).status).toBe(204);
  const { key } = await (await call("POST", "rotate-key")).json();
  const items = [{ name: "a", key, updated_at: expect.any(String) }];
  expect(await (await call("GET", "secrets")).json()).toEqual({ items });
  expect((await call("GET", "secrets/a")).status).toBe(405);
  expect(await read("a")).toBe("hunter2\n");
  expect([(await call("DELETE", "secrets/a")).status, (await call("DELETE", "secrets/a")).status]).toEqual([204, 404]);
  expect(await events()).toContainEqual(
    expect.objectContaining({ action: "vault.remove", actor: { name: "root", via: "api", from: "127.0.0.1" } }),
  );
});

test("the CLI takes a value from standard input alone, and `run` replaces an old data key", async () => {
  const path = newPath();
  const settings = { master_key: ONE, rotate_every_days: 1 };
  const config = join(dir, "config.json");
  writeFileSync(config, JSON.stringify({ store: { type: "sqlite", path }, vault: settings }));
  const cli = (args, input = "") => certwheel([...args, "--config", config], { input });
  const past = await open(path, settings, { clock: { ...systemClock, now: () => Date.now() - 2 * DAY } });
  await past.vault.set("old", "1", actor);
  const [set, refused, run] = await Promise.all([
    cli(["vault", "set", "a"], " hunter2 \r\n"),
    cli(["vault", "set", "b", "hunter2"]),
    cli(["run"]),
  ]);
  expect([set.code, refused.code, run.code]).toEqual([0, 2, 0]);
  expect(set.stdout + set.stderr + refused.stderr).not.toContain("hunter2");
  expect(await past.read("a")).toBe(" hunter2 ");
  expect((await cli(["vault", "list"])).stdout).toMatch(/^old .* 000002-/m);
});
