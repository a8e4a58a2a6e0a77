import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { inspect } from "node:util";
import { expect, onTestFinished, test } from "vitest";
import { uninterrupted as never } from "../../lib/runtime/waiting.js";
import { startBind } from "../lab/bind.js";
import { shellCommand } from "../lab/daemon.js";
import { program } from "../lab/programs.js";
import { failureOf, openProvider, scratchDir, ZONE } from "./fixtures.js";

const dir = scratchDir();
const at = (name) => join(dir, name);
const read = (name) => readFileSync(at(name), "utf8").trim();
const record = { name: `a.${ZONE}`, value: "-Abc_123" };
const open = (settings) => openProvider({ name: ZONE, provider: "script", ...settings });

function script(name, body) {
  writeFileSync(at(name), `#!/bin/sh\n${body}\n`, { mode: 0o755 });
  return at(name);
}

test("calls the program as lego's exec does, with text as text and only the configured environment", async () => {
  const provider = await open({
    program: script("log it", `printf '%s|' "$@" >>"$OUT/calls"; echo >>"$OUT/calls"; env >"$OUT/env"`),
    environment: { OUT: dir },
    secrets: { TOKEN: "env:hunter22" },
  });
  const value = `a "b" $HOME; *`;
  await provider.add([{ ...record, value }], never());
  await provider.remove([record], never());
  expect(read("calls").split("\n")).toEqual([`present|a.${ZONE}.|${value}|`, `cleanup|a.${ZONE}.|-Abc_123|`]);
  const { PWD, SHLVL, _, ...env } = Object.fromEntries(
    read("env")
      .split("\n")
      .map((line) => line.split("=")),
  );
  expect(Object.keys(env).sort()).toEqual(["HOME", "OUT", "PATH", "TMPDIR", "TOKEN"]);
  expect([env.TOKEN, existsSync(env.HOME)]).toEqual(["hunter22", false]);
});

test("reports a failure with the program's last words and without its secret", async () => {
  const secrets = { TOKEN: "env:hunter22" };
  const provider = await open({ program: script("fails", 'echo "bad token $TOKEN" >&2; exit 3'), secrets });
  const error = await failureOf(provider.add([record], never()));
  expect(error.message).toContain("exited with status 3. It said: bad token [redacted]");
  expect(inspect(error)).not.toContain("hunter22");
});

test("ends a program that takes too long, and its children", async () => {
  const slow = script("slow", `sleep 30 & echo $! >'${at("child")}'; wait`);
  const provider = await open({ program: slow, timeout_seconds: 0.5 });
  await expect(provider.add([record], never())).rejects.toThrow("was ended after 0.5 s");
  const isRunning = () => {
    const stat = `/proc/${read("child")}/stat`;
    try {
      // Where nothing reaps orphans, it stays as a zombie.
      return process.kill(Number(read("child")), 0) && !(existsSync(stat) && / Z /.test(readFileSync(stat, "utf8")));
    } catch {
      return false;
    }
  };
  await expect.poll(isRunning).toBe(false);
});

test("names a program that is missing, not executable or without its interpreter", async () => {
  writeFileSync(at("plain"), "");
  writeFileSync(at("orphan"), `#!${at("none")}\n`, { mode: 0o755 });
  await expect((await open({ program: at("none") })).inspect(never())).rejects.toThrow("no such file");
  await expect((await open({ program: at("plain") })).inspect(never())).rejects.toThrow("permission is denied");
  await expect((await open({ program: at("orphan") })).add([record], never())).rejects.toThrow("could not be started");
});

test("drives acme.sh's own dns_nsupdate against BIND", { timeout: 300_000 }, async () => {
  const [acme, nsupdate] = [await program("../share/acme.sh/acme.sh"), await program("nsupdate")];
  const bind = await startBind({ dir });
  onTestFinished(() => bind.stop());
  script("nsupdate", `exec ${shellCommand(nsupdate, [])} "$@"`);
  const { name, algorithm, secret } = bind.tsig;
  writeFileSync(at("key"), `key "${name}" { algorithm ${algorithm}; secret "${secret}"; };\n`);
  const settings = {
    program: acme.path,
    dnsapi: join(dirname(acme.path), "dnsapi/dns_nsupdate.sh"),
    environment: {
      PATH: `${dir}:${process.env.PATH}`,
      NSUPDATE_SERVER: "127.0.0.1",
      NSUPDATE_SERVER_PORT: `${bind.port}`,
      NSUPDATE_ZONE: ZONE,
    },
  };
  const keyless = await open(settings);
  await expect(keyless.add([record], never())).rejects.toThrow(/status 1.*REFUSED/);
  await expect(keyless.add([{ ...record, value: 'a"b' }], never())).rejects.toThrow("only base64url");

  const provider = await open({ ...settings, secrets: { NSUPDATE_KEY: `env:${at("key")}` } });
  await provider.add([record], never());
  expect(await bind.allTxt()).toEqual([record]);
  await provider.remove([record], never());
  expect(await bind.allTxt()).toEqual([]);
});
