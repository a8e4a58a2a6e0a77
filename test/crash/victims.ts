import { fork } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { join, resolve } from "node:path";
import { build } from "esbuild";

/** Processes to kill, each started ahead of its turn. Below node_modules, the bundle finds the native packages. */
export async function startVictims() {
  mkdirSync("node_modules/.cache/certwheel", { recursive: true });
  const outdir = mkdtempSync(resolve("node_modules/.cache/certwheel/victim-"));
  await build({
    entryPoints: ["test/crash/victim.ts"],
    outdir,
    outExtension: { ".js": ".mjs" },
    bundle: true,
    splitting: true,
    external: ["libsql", "ssh2", "jsonc-parser"],
    banner: {
      js: 'import { createRequire as requireAt } from "node:module"; const require = requireAt(import.meta.url);',
    },
    platform: "node",
    format: "esm",
    keepNames: true,
    logLevel: "error",
  });

  const alive = new Set();
  function spawn() {
    const child = fork(join(outdir, "victim.mjs"), { silent: true, execArgv: [] });
    const victim = {
      child,
      output: "",
      messages: [],
      told: (type) => victim.messages.filter((message) => message.type === type),
      /** The signal that ended it, if one did. */
      ended: Promise.all([once(child, "exit"), once(child, "disconnect")]).then(([[, signal]]) => {
        alive.delete(victim);
        return signal;
      }),
      kill() {
        child.kill("SIGKILL");
        return victim.ended;
      },
    };
    for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => (victim.output += chunk));
    child.on("message", (message) => victim.messages.push(message));
    alive.add(victim);
    return victim;
  }

  let waiting = spawn();
  return {
    start(orders) {
      const victim = waiting;
      waiting = spawn();
      victim.child.send(orders);
      return victim;
    },
    async stop() {
      await Promise.all([...alive].map((victim) => victim.kill()));
      rmSync(outdir, { recursive: true, force: true });
    },
  };
}
