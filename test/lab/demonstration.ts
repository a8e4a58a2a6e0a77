import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { table } from "../../lib/cli/output.js";
import { messageOf } from "../../lib/runtime/errors.js";
import { bundleCli } from "../../scripts/bundle-cli.mjs";
import type { Lab } from "./lab.js";

export const heading = (text: string) => console.log(`\n== ${text}`);

export function expectThat(holds: boolean, what: string) {
  if (!holds) throw new Error(`The demo expected that ${what}.`);
}

/** What an ordinary TLS client sees, as a table and by name. */
export async function look(lab: Lab, title: string) {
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

export const abandon = () => process.exit(1);

/** Gives `show` a scratch folder, the CLI as a function that runs there in view and gives the exit status, and its path. */
export async function runDemo(
  show: (dir: string, certwheel: (...args: string[]) => Promise<number>, program: string) => Promise<void>,
) {
  const dir = mkdtempSync(join(tmpdir(), "certwheel-demo-"));
  const build = resolve(`node_modules/.cache/certwheel/demo-${process.pid}`);
  // The servers end with this process, however it ends.
  for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, abandon);
  process.on("exit", () =>
    [dir, build].map((folder) => rmSync(folder, { recursive: true, force: true, maxRetries: 3 })),
  );
  try {
    const program = await bundleCli(build);
    const certwheel = async (...args: string[]) => {
      console.log(`\n$ certwheel ${args.join(" ")}`);
      return (await once(spawn(process.execPath, [program, ...args], { cwd: dir, stdio: "inherit" }), "exit"))[0];
    };
    await show(dir, certwheel, program);
    heading("Done. Every server has been stopped.");
  } catch (error) {
    console.error(messageOf(error));
    process.exitCode = 1;
  }
}
