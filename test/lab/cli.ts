import { spawn } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll } from "vitest";

/** Starts the CLI as a process of its own. `done` gives its exit code and output. */
export function startCli(
  args,
  { cwd = undefined, env = {}, input = "", program = process.env.CERTWHEEL_UNDER_TEST } = {},
) {
  const child = spawn(process.execPath, [program, ...args], { cwd, env: { ...process.env, ...env } });
  const seen = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"]) child[name].setEncoding("utf8").on("data", (text) => (seen[name] += text));
  child.stdin.on("error", () => {}).end(input);
  const done = new Promise((resolve) => {
    child.on("close", (code, signal) => resolve({ code, signal, ...seen, json: () => JSON.parse(seen.stdout) }));
  });
  return { child, seen, done };
}

export const certwheel = (args, options?) => startCli(args, options).done;

/** A folder that is removed after the file's tests. Call it at the top level. */
export function scratchFolder() {
  const dir = mkdtempSync(join(tmpdir(), "certwheel-"));
  afterAll(() => rmSync(dir, { recursive: true, force: true }));
  return dir;
}

let sites = 0;

/** A config and store of their own on a shared lab, holding the named assets. `change` edits the config in place. */
export async function siteOn(lab, names, change = (_config) => {}) {
  const dir = mkdtempSync(join(lab.dir, `site-${sites++}-`));
  const path = join(dir, "certwheel.config.json");
  const configure = (edit = (_config) => {}) => {
    const config = structuredClone(lab.config);
    edit(config);
    writeFileSync(path, JSON.stringify(config));
  };
  configure(change);
  const start = (...args) => startCli([...args, "--config", path]);
  const run = (...args) => start(...args).done;
  const assets = lab.assets.filter(({ system_name }) => names.includes(system_name));
  const imported = await certwheel(["--config", path, "assets", "import", "-"], { input: JSON.stringify(assets) });
  if (imported.code !== 0) throw new Error(imported.stderr);
  return { dir, path, configure, start, run };
}

export const hex = (fingerprint) => fingerprint.replaceAll(":", "").toLowerCase();
