import { execFile } from "node:child_process";
import { cpSync, existsSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { promisify } from "node:util";
import { afterAll, beforeAll, expect, test } from "vitest";
import { certwheel, hex, scratchFolder } from "../lab/cli.js";
import { startLab } from "../lab/lab.js";

const WEB = "web.example.com";
const dir = scratchFolder();
const project = join(dir, "project");
const installed = join(project, "node_modules/certwheel");
const run = async (command, args, cwd) =>
  (await promisify(execFile)(command, args, { cwd, maxBuffer: 1 << 26 })).stdout;
let lab;

/** Unpacks what `npm pack` makes, beside the production dependencies alone. No registry is asked. */
beforeAll(async () => {
  const source = join(dir, "source");
  const files = (await run("git", ["ls-files", "-co", "--exclude-standard"], ".")).trim().split("\n");
  for (const file of files.filter((path) => existsSync(path))) cpSync(file, join(source, file));
  symlinkSync(resolve("node_modules"), join(source, "node_modules"));
  await run("npm", ["pack", "--offline", "--pack-destination", dir], source);
  mkdirSync(installed, { recursive: true });
  const tarball = readdirSync(dir).find((name) => name.endsWith(".tgz"));
  await run("tar", ["-xzf", join(dir, tarball), "--strip-components=1"], installed);

  const { dependencies } = JSON.parse(await run("cat", ["package.json"], installed));
  for (const name of [...Object.keys(dependencies), "@types/node"]) {
    mkdirSync(join(project, "node_modules", name, ".."), { recursive: true });
    symlinkSync(resolve("node_modules", name), join(project, "node_modules", name));
  }
  lab = await startLab({ dir: join(dir, "lab"), hosts: [{ name: WEB, key_type: "ec256" }] });
}, 180_000);
afterAll(() => lab?.stop());

test("the packed CLI rotates a host", async () => {
  const options = { program: join(installed, "dist/bin/certwheel.js"), cwd: lab.dir };
  await certwheel(["assets", "import", lab.inventoryPath], options);
  expect((await certwheel(["run"], options)).code).toBe(0);
  expect((await lab.served(WEB)).authorized).toBe(true);
});

test("a strictly typed program rotates a host through the exported engine", async () => {
  writeFileSync(
    join(project, "main.mts"),
    `import { loadConfig, openEngine, type Outcome } from "certwheel";
const engine = await openEngine(await loadConfig(${JSON.stringify(lab.configPath)}));
await engine.saveAsset(${JSON.stringify(lab.assets[0])});
const results: readonly Outcome[] = (await engine.rotate(["${WEB}"])).results;
// @ts-expect-error The types are real ones.
results[0]?.status === "nonsense";
console.log(results[0]?.fingerprint);
await engine.close();
`,
  );
  const flags = ["--strict", "--module", "nodenext", "--target", "es2023", "--types", "node", "--skipLibCheck"];
  await run(process.execPath, [resolve("node_modules/typescript/bin/tsc"), ...flags, "main.mts"], project);
  const printed = await run(process.execPath, ["main.mjs"], project);
  expect(printed.trim()).toBe(hex((await lab.served(WEB)).fingerprint));
});
