import { execFile } from "node:child_process";
import { createHash } from "node:crypto";
import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { join, resolve } from "node:path";
import { promisify } from "node:util";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { readStack } from "../infra/synthesize.js";
import { certwheel, hex, scratchFolder } from "../lab/cli.js";
import { startServe } from "../lab/console.js";
import { startLab } from "../lab/lab.js";
import { program } from "../lab/programs.js";

const WEB = "web.example.com";
const LOCAL = "local.example.com";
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
  lab = await startLab({ dir: join(dir, "lab"), hosts: [WEB, LOCAL].map((name) => ({ name, key_type: "ec256" })) });
}, 180_000);
afterAll(() => lab?.stop());

test("the packed CLI rotates a host", async () => {
  const options = { program: join(installed, "dist/bin/certwheel.js"), cwd: lab.dir };
  await certwheel(["assets", "import", lab.inventoryPath], options);
  expect((await certwheel(["run"], options)).code).toBe(0);
  expect((await lab.served(WEB)).authorized).toBe(true);
});

test("the packed CLI serves the console", async () => {
  const server = await startServe(join(installed, "dist/bin/certwheel.js"), lab.configPath);
  onTestFinished(server.stop);
  expect(await (await fetch(server.url)).text()).toContain('src="console/main.js"');
  expect(await (await fetch(`${server.url}/console/main.js`)).text()).toContain("api/v1/overview");
});

test("the example plugins rotate a host, and a changed one stops only the asset that needs it", async () => {
  const site = join(dir, "lab/hosts", LOCAL);
  mkdirSync(join(site, "first"));
  symlinkSync("first", join(site, "current"));
  for (const file of ["key.pem", "fullchain.pem"]) {
    renameSync(join(site, file), join(site, "first", file));
    symlinkSync(`current/${file}`, join(site, file));
  }
  const listed = (name) => {
    const path = join(installed, `examples/plugins/${name}.mjs`);
    return { path, sha256: createHash("sha256").update(readFileSync(path)).digest("hex") };
  };
  const nsupdate = await program("nsupdate");
  const key_file = lab.bind.zoneConfig().tsig_secret.replace(/^file:(.*)secret$/, "$1key");
  const settings = { program: nsupdate.path, key_file, server: "127.0.0.1", port: lab.bind.port };
  const config = {
    ...lab.config,
    store: { type: "sqlite", path: "plugins.db" },
    plugins: {
      nsupdate: listed("nsupdate"),
      local: listed("local"),
      changed: { ...listed("local"), sha256: "0".repeat(64) },
    },
    dns: { ...lab.config.dns, zones: [{ name: "acme.example.net", provider: "plugin", plugin: "nsupdate", settings }] },
    profiles: { here: { plugin: "local", folder: site, reload: lab.nginx.reload }, tampered: { plugin: "changed" } },
  };
  writeFileSync(join(lab.dir, "plugins.json"), JSON.stringify(config));
  const options = {
    program: join(installed, "dist/bin/certwheel.js"),
    cwd: lab.dir,
    env: { ...nsupdate.env, CERTWHEEL_CONFIG: "plugins.json" },
  };
  const assets = [
    { ...lab.assets[1], host_platform: "here", profile: "here" },
    { ...lab.assets[0], profile: "tampered" },
  ];
  await certwheel(["assets", "import", "-"], { ...options, input: JSON.stringify(assets) });

  expect((await certwheel(["run", "--json"], options)).json().results).toMatchObject([
    { system_name: LOCAL, status: "rotated" },
    { system_name: WEB, error: { stage: "route", message: expect.stringContaining(`is ${listed("local").sha256}`) } },
  ]);
  expect((await lab.served(LOCAL)).authorized).toBe(true);
  expect(await lab.bind.allTxt()).toEqual([]);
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

test("the construct synthesizes in a user's stack from the package's own bundles, with the CDK as a peer", async () => {
  const { dependencies, peerDependencies, peerDependenciesMeta } = JSON.parse(
    await run("cat", ["package.json"], installed),
  );
  for (const name of Object.keys(peerDependencies))
    expect([dependencies[name], peerDependenciesMeta[name]]).toEqual([undefined, { optional: true }]);
  for (const name of ["aws-cdk-lib", "constructs"])
    symlinkSync(resolve("node_modules", name), join(project, "node_modules", name));
  writeFileSync(
    join(project, "app.mts"),
    `import { App, Stack, aws_ec2 as ec2 } from "aws-cdk-lib";
import { Certwheel } from "certwheel/cdk";
const app = new App({ outdir: "cdk.out" });
const stack = new Stack(app, "Mine");
const vpc = new ec2.Vpc(stack, "Vpc");
const certwheel = new Certwheel(stack, "Certs", { config: ${JSON.stringify(resolve("environments/dev.json"))}, vpc });
new ec2.SecurityGroup(stack, "Hosts", { vpc }).connections.allowFrom(certwheel, ec2.Port.SSH);
app.synth();
`,
  );
  const flags = ["--strict", "--module", "nodenext", "--target", "es2023", "--types", "node", "--skipLibCheck"];
  await run(process.execPath, [resolve("node_modules/typescript/bin/tsc"), ...flags, "app.mts"], project);
  await run(process.execPath, ["app.mjs"], project);

  const { functions, images } = readStack(join(project, "cdk.out"), "Mine");
  for (const folder of Object.values(images)) expect(readdirSync(folder)).toContain("Dockerfile");
  const [, scanner] = Object.entries(functions).find(([id]) => id.includes("scanner"));
  const call = `(await import("./main.mjs")).handler({ typo: 1 }).catch(({ name }) => console.log(name))`;
  expect(await run(process.execPath, ["--input-type=module", "-e", call], scanner)).toBe("InputError\n");
}, 120_000);
