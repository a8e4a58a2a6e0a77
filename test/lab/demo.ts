import "../guard-setup.js";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { table } from "../../lib/cli/output.js";
import { messageOf } from "../../lib/runtime/errors.js";
import { bundleCli } from "../../scripts/bundle-cli.mjs";
import { DEFAULT_FLEET, type Lab, startLab } from "./lab.js";

const BROKEN = "broken.example.com";
const heading = (text: string) => console.log(`\n== ${text}`);

/** What an ordinary TLS client sees, as a table and by name. */
async function look(lab: Lab, title: string) {
  const seen = new Map();
  for (const { system_name } of lab.assets) seen.set(system_name, await lab.served(system_name));
  const rows = [...seen].map(([name, { issuer, expiry, fingerprint, authorized }]) => [
    name,
    issuer.replace(/^.*CN=/s, ""),
    expiry.toISOString().slice(0, 10),
    fingerprint.replaceAll(":", "").slice(0, 12).toLowerCase(),
    authorized ? "yes" : "no",
  ]);
  heading(title);
  console.log(table(["HOST", "ISSUER", "EXPIRES", "SHA-256", "TRUSTED"], rows));
  return seen;
}

async function demonstrate(lab: Lab, program: string) {
  const certwheel = async (...args: string[]) => {
    console.log(`\n$ certwheel ${args.join(" ")}`);
    return (await once(spawn(process.execPath, [program, ...args], { cwd: lab.dir, stdio: "inherit" }), "exit"))[0];
  };
  const configure = (reload: string) => {
    const profiles = { ...lab.config.profiles, broken: { ...lab.config.profiles.web, reload } };
    writeFileSync(lab.configPath, JSON.stringify({ ...lab.config, profiles }));
  };
  const expectThat = (holds: boolean, what: string) => {
    if (!holds) throw new Error(`The demo expected that ${what}.`);
  };

  configure("echo 'Job for nginx.service failed.' >&2; exit 1");
  const before = await look(lab, "Before");
  await certwheel("assets", "import", "inventory.csv");
  await certwheel("plan");
  heading(`The reload command of ${BROKEN} fails, so that host must be rolled back`);
  expectThat((await certwheel("run")) === 1, "the run exits 1");
  for (const [name, { authorized, fingerprint }] of await look(lab, "After")) {
    if (name === BROKEN) expectThat(fingerprint === before.get(name).fingerprint, `${name} serves its old certificate`);
    else expectThat(authorized, `${name} serves a trusted certificate`);
  }

  heading("With its reload mended, it gets the certificate that was already issued");
  configure(lab.nginx.reload);
  const issued = lab.pebble.issued();
  expectThat((await certwheel("run")) === 0, "the second run exits 0");
  expectThat(
    (await lab.served(BROKEN)).authorized && lab.pebble.issued() === issued,
    "no second certificate is needed",
  );
  await certwheel("history", BROKEN);
}

const dir = mkdtempSync(join(tmpdir(), "certwheel-demo-"));
const build = resolve(`node_modules/.cache/certwheel/demo-${process.pid}`);
// The servers end with this process, however it ends.
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));
process.on("exit", () => [dir, build].map((folder) => rmSync(folder, { recursive: true, force: true, maxRetries: 3 })));
try {
  heading("Starting Pebble (a real ACME CA), BIND, sshd and nginx on loopback");
  const lab = await startLab({ dir, hosts: [...DEFAULT_FLEET, { name: BROKEN, profile: "broken" }] });
  await demonstrate(lab, await bundleCli(build)).finally(lab.stop);
  heading("Done. Every server has been stopped.");
} catch (error) {
  console.error(messageOf(error));
  process.exitCode = 1;
}
