import { execFileSync } from "node:child_process";
import { chmodSync, cpSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import type { Construct } from "constructs";
import { DEPLOYMENT_FILE } from "../cloud/contract.js";
import type { Blueprint } from "./blueprint.js";

export const LAMBDA_HANDLER = "main.handler";

/** Makes the folder of a Lambda or a container, by its name in `lambdas/` or `containers/`. */
export type Programs = (name: string) => string;

const nearby = (path: string) => fileURLToPath(new URL(path, import.meta.url));

/** The package ships its bundles. The sources are bundled afresh, so that nothing stale is deployed. */
function bundlesIn(scratch: string): string {
  if (!import.meta.url.endsWith(".ts")) return nearby("../../programs");
  const outdir = join(scratch, "bundles");
  execFileSync(process.execPath, [nearby("../../scripts/bundle-programs.mjs"), outdir], { stdio: ["ignore", 2, 2] });
  return outdir;
}

/** The folders last while `use` runs, in which time the CDK copies them into the assembly. */
export function withPrograms<T>(scope: Construct, blueprint: Blueprint, use: (programs: Programs) => T): T {
  const { deployment, libraries } = blueprint;
  const scratch = mkdtempSync(join(tmpdir(), "certwheel-programs-"));
  try {
    const bundles = bundlesIn(scratch);
    return use((name) => {
      const folder = join(scratch, "programs", name);
      cpSync(join(bundles, "chunks"), join(folder, "chunks"), { recursive: true });
      cpSync(join(bundles, `${name}.mjs`), join(folder, "main.mjs"));
      if (name === "api") cpSync(join(bundles, "console"), join(folder, "console"), { recursive: true });
      const dockerfile = join(bundles, `${name}.Dockerfile`);
      if (existsSync(dockerfile)) {
        cpSync(dockerfile, join(folder, "Dockerfile"));
        for (const library of libraries) {
          cpSync(join(bundles, "peers", library), join(folder, "chunks/node_modules", library), { recursive: true });
        }
      }
      writeFileSync(join(folder, DEPLOYMENT_FILE), JSON.stringify(deployment));
      // Another user runs them, whatever the umask here.
      for (const entry of readdirSync(folder, { recursive: true, withFileTypes: true })) {
        chmodSync(join(entry.parentPath, entry.name), entry.isDirectory() ? 0o755 : 0o644);
      }
      return folder;
    });
  } finally {
    // With --no-staging the assembly points at these very folders.
    if (!scope.node.tryGetContext("aws:cdk:disable-asset-staging")) rmSync(scratch, { recursive: true, force: true });
  }
}
