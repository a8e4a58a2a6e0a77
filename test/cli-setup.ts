import { rmSync } from "node:fs";
import { resolve } from "node:path";
import { bundleCli } from "../scripts/bundle-cli.mjs";

/** Builds the CLI for this run alone, below node_modules so that it finds its dependencies. */
export default async function setup() {
  const folder = resolve(`node_modules/.cache/certwheel/cli-${process.pid}`);
  process.env.CERTWHEEL_UNDER_TEST = await bundleCli(folder);
  return () => rmSync(folder, { recursive: true, force: true });
}
