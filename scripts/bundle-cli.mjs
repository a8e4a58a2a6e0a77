import { execFileSync } from "node:child_process";
import { chmodSync, copyFileSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { bundleConsole } from "./bundle-console.mjs";
import { bundle, root } from "./bundling.mjs";

/** What nearly every command loads. The other dependencies stay where npm puts them, and can be updated there. */
const INSIDE = [
  "acme-client",
  "asn1js",
  "commander",
  "csv-parse",
  "dns-packet",
  "fastest-levenshtein",
  "jsonc-parser",
  "zod",
];

/** A script has no `import()` of its own. */
const launcherImport = {
  name: "launcher-import",
  setup: ({ onLoad }) =>
    onLoad({ filter: /import-module\.ts$/ }, () => ({ contents: "export const importModule = __import;" })),
};

/**
 * Writes the CLI as one script, in which a module still runs only when it is first imported, and returns the path of
 * its launcher. Node's loader for ES modules would double the start-up time.
 */
export async function bundleCli(outdir) {
  const { dependencies, peerDependencies } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
  await bundle({
    entryPoints: { program: "bin/certwheel.ts" },
    outdir,
    external: Object.keys({ ...dependencies, ...peerDependencies }).filter((name) => !INSIDE.includes(name)),
    format: "cjs",
    banner: { js: '(function (require, __filename, __import) {"use strict";' },
    footer: { js: "})" },
    define: { "import.meta.url": "__filename" },
    supported: { "dynamic-import": false },
    plugins: [launcherImport],
    legalComments: "none",
  });
  // esbuild leaves regular expressions as they are, and the launcher reads the file as Latin-1, which is quicker.
  const path = join(outdir, "program.js");
  const escaped = (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  writeFileSync(path, readFileSync(path, "utf8").replace(/[\u0080-\uffff]/g, escaped));

  await bundleConsole(outdir);
  const launcher = resolve(outdir, "certwheel.js");
  copyFileSync(join(root, "bin/launcher.cjs"), launcher);
  chmodSync(launcher, 0o755);
  writeFileSync(join(outdir, "package.json"), '{ "type": "commonjs" }\n');
  cacheBytecode(launcher);
  return launcher;
}

/** Keeps the bytecode of what a few commands run. They contact nothing. */
function cacheBytecode(launcher) {
  const cwd = mkdtempSync(join(tmpdir(), "certwheel-build-"));
  const warmUp = `process.argv.splice(1, 0, "certwheel");
    const { script, cachePath } = require(${JSON.stringify(launcher)});
    process.on("exit", () => require("node:fs").writeFileSync(cachePath, script.createCachedData()));`;
  const env = { ...process.env, CERTWHEEL_CONFIG: "" };
  try {
    for (const command of [["init"], ["assets", "list"], ["dns", "providers"]]) {
      execFileSync(process.execPath, ["-e", warmUp, ...command], { cwd, env, stdio: ["ignore", "ignore", "inherit"] });
    }
  } finally {
    rmSync(cwd, { recursive: true, force: true });
  }
}
