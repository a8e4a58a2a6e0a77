import { execFileSync } from "node:child_process";
import { rmSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { bundleCli } from "./bundle-cli.mjs";

const inProject = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));
const dist = process.argv[2] ?? inProject("dist");

rmSync(dist, { recursive: true, force: true });
const tsc = inProject("node_modules/typescript/bin/tsc");
execFileSync(process.execPath, [tsc, "-p", inProject("tsconfig.build.json"), "--outDir", dist], { stdio: "inherit" });
await bundleCli(`${dist}/bin`);
execFileSync(process.execPath, [inProject("scripts/bundle-programs.mjs"), `${dist}/programs`], { stdio: "inherit" });
