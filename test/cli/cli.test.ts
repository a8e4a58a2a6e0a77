import { mkdtempSync, readFileSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { createProgram } from "../../lib/cli/program.js";
import { certwheel, scratchFolder } from "../lab/cli.js";

const root = scratchFolder();
let cwd;
const run = (...args) => certwheel(args, { cwd });
const write = (name, content) => writeFileSync(join(cwd, name), content);
const names = async () => (await run("assets", "list", "--json")).json().map(({ system_name }) => system_name);

beforeEach(() => {
  cwd = mkdtempSync(join(root, "site-"));
});

test("every command's help has an example", () => {
  const visit = (command) => {
    let help = "";
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    expect(help, command.name()).toMatch(/Examples?:\n {2}certwheel /);
    command.commands.forEach(visit);
  };
  visit(createProgram().program);
});

test("init writes files that import and plan accept, and never overwrites them", async () => {
  expect((await run("init")).code).toBe(0);
  expect((await run("assets", "import", "inventory.csv")).stdout).toBe("1 added, 0 updated, 0 unchanged.\n");
  expect(await run("plan")).toMatchObject({ code: 0, stdout: expect.stringContaining("due: no known expiry") });
  write("certwheel.config.json", "{}");
  expect((await run("init")).code).toBe(2);
  expect(readFileSync(join(cwd, "certwheel.config.json"), "utf8")).toBe("{}");
});

test("finds the config by flag, before or after the command, or by variable", async () => {
  const path = join(cwd, "other.json");
  write("other.json", Buffer.from('\ufeff{ // saved by PowerShell\r\n "store": {"type": "sqlite"},\r\n}', "utf16le"));
  await certwheel(["--config", path, "assets", "add", "Bücher.Example.com.", "--platform", "linux"]);
  const listed = await Promise.all([
    certwheel(["assets", "list", "--config", path], { env: { CERTWHEEL_CONFIG: "overridden" } }),
    certwheel(["assets", "list"], { env: { CERTWHEEL_CONFIG: path } }),
  ]);
  for (const { stdout } of listed) expect(stdout).toContain("xn--bcher-kva.example.com");
  expect(await run("plan")).toMatchObject({ code: 2, stderr: expect.stringContaining("certwheel init") });
});

test("an import with a bad row names it, exits 2 and stores nothing", async () => {
  write("certwheel.config.json", "{}");
  write("bad.csv", "system_name,host_platform\na.example.com,linux\nb_c.example.com,linux\n");
  write("new.csv", "system_name,host_platform\na.example.com,linux\nb.example.com,\n");
  write("huge.csv", "");
  truncateSync(join(cwd, "huge.csv"), 65 << 20);
  const refusals = { "bad.csv": "line 3: system_name", "new.csv": "line 3: host_platform", "huge.csv": "64 MiB" };
  for (const [file, message] of Object.entries(refusals)) {
    expect(await run("assets", "import", file)).toMatchObject({ code: 2, stderr: expect.stringContaining(message) });
  }
  expect(await names()).toEqual([]);
});

test("assets can be added, exported, removed and imported again", async () => {
  write("certwheel.config.json", "{}");
  await run("assets", "add", "a.example.com", "--platform", "linux", "--san", "b.example.com", "c.example.com");
  await run("assets", "export", "out.csv");
  expect(await run("assets", "remove", "a.exmaple.com")).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("Did you mean a.example.com?"),
  });
  await run("assets", "remove", "A.example.com");
  expect(await names()).toEqual([]);
  await run("assets", "import", "out.csv");
  expect((await run("assets", "list")).stdout).toContain("a.example.com b.example.com c.example.com");
});

test.each([[["nonsense"]], [["rotate"]], [["rotate", "x.example.com"]], [["history", "x.example.com"]], [[]]])(
  "bad usage, %j, exits 2 with nothing on standard output",
  async (args) => {
    write("certwheel.config.json", "{}");
    expect(await run(...args)).toMatchObject({ code: 2, stdout: "", stderr: expect.stringMatching(/\w/) });
  },
);
