import { copyFileSync } from "node:fs";
import { join } from "node:path";
import { bundle, root } from "./bundling.mjs";

/** Writes the console into `console/` beside the program that serves it. */
export async function bundleConsole(programFolder) {
  const outdir = join(programFolder, "console");
  await bundle({
    entryPoints: ["lib/console/main.tsx", "lib/console/main.css"],
    outdir,
    platform: "browser",
    target: "es2022",
    format: "esm",
    minify: true,
  });
  for (const file of ["index.html", "icon.svg"]) copyFileSync(join(root, "lib/console", file), join(outdir, file));
}
