import { chmodSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

/** Writes `certwheel.js` and the chunks that its commands load, since a few files start faster than hundreds. */
export async function bundleCli(outdir) {
  await build({
    absWorkingDir: fileURLToPath(new URL("../", import.meta.url)),
    entryPoints: ["bin/certwheel.ts"],
    outdir,
    chunkNames: "chunks/[name]-[hash]",
    bundle: true,
    splitting: true,
    packages: "external",
    platform: "node",
    format: "esm",
    target: "node20.19",
    keepNames: true,
    logLevel: "warning",
  });
  const program = join(outdir, "certwheel.js");
  chmodSync(program, 0o755);
  return program;
}
