import { randomBytes } from "node:crypto";
import { mkdtempSync, writeFileSync } from "node:fs";
import { userInfo } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from "vitest";
import { loadConfig } from "../../lib/config/config.js";
import { openEngine } from "../../lib/engine/engine.js";
import { wire } from "../../lib/engine/wiring.js";
import { DAY, systemClock } from "../../lib/runtime/clock.js";
import { openStore } from "../../lib/store/registry.js";
import { certwheel, scratchFolder } from "../lab/cli.js";
import { intercepted } from "../lab/faulty-engine.js";
import { startSlack } from "../lab/slack.js";

const root = scratchFolder();
let slack;
beforeAll(async () => {
  slack = await startSlack();
});
afterAll(() => slack.stop());

function siteWith(settings) {
  const cwd = mkdtempSync(join(root, "site-"));
  const write = (name, content) => writeFileSync(join(cwd, name), content);
  write("certwheel.config.json", JSON.stringify({ notify: [{ type: "slack", webhook_url: "env:HOOK" }], ...settings }));
  const env = { HOOK: slack.webhookUrl, USER: "someone-else", SUDO_USER: "someone-else" };
  const run = async (...args) => ({
    ...(await certwheel(args, { cwd, env })),
    alert: slack.messages.splice(0).map(({ text }) => text),
  });
  return { path: join(cwd, "certwheel.config.json"), write, run };
}

test("a run alerts when its store cannot be opened", async () => {
  const { write, run } = siteWith({ store: { type: "sqlite", path: "state.db" } });
  write("state.db", "This is no database. ".repeat(100));
  const cause = expect.stringContaining("cannot be opened");
  expect(await run("run")).toMatchObject({ code: 2, stderr: cause, alert: [cause] });
});

test("a run alerts when its store fails after the plan was made", async () => {
  const config = await loadConfig(siteWith({}).path);
  const real = await openStore(config.settings.store, config.directory);
  const store = intercepted(real, "store", (_name, call, [collection]) =>
    collection === "rollouts" ? Promise.reject(new Error("the disk is full")) : call(),
  );
  vi.stubEnv("HOOK", slack.webhookUrl);
  const engine = await openEngine(config, { store });
  onTestFinished(() => engine.close());
  await expect(engine.run()).rejects.toThrow("the disk is full");
  expect(slack.messages.splice(0).map(({ text }) => text)).toEqual([
    expect.stringMatching(/could not finish.*disk is full/),
  ]);
});

test("a run alerts when the vault's key cannot be rotated, and when it can again", async () => {
  const master_key = { type: "file", path: "vault.key" };
  const { path, write, run } = siteWith({ vault: { master_key, rotate_every_days: 30 } });
  const key = randomBytes(32);
  write("vault.key", key);
  const past = await wire(await loadConfig(path), { clock: { ...systemClock, now: () => Date.now() - 31 * DAY } });
  onTestFinished(() => past.close());
  await (await past.vault()).set("token", "value", past.trail.actor);

  write("vault.key", randomBytes(32));
  const cause = expect.stringMatching(/could not be kept up to date: .*master key/);
  expect(await run("run")).toMatchObject({ code: 1, stderr: cause, alert: [cause] });
  write("vault.key", key);
  expect(await run("run")).toMatchObject({
    code: 0,
    stderr: expect.stringContaining("data key is now"),
    alert: [expect.stringContaining("working again")],
  });

  expect((await run("vault", "remove", "token")).code).toBe(0);
  const events = (await run("audit", "--action", "vault", "--json")).json();
  expect(events[0]).toMatchObject({ action: "vault.remove", actor: { name: userInfo().username, via: "cli" } });
});
