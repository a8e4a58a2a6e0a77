import "../guard-setup.js";
import { mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { availableParallelism, cpus, loadavg, tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { messageOf } from "../../lib/runtime/errors.js";
import { bundleCli } from "../../scripts/bundle-cli.mjs";
import { consoleAtScale } from "./console.js";
import { fleet } from "./fleet.js";
import { model } from "./model.js";
import { scannerAtScale, sqliteAtScale } from "./scale.js";
import { route53Calls, signing } from "./signing.js";
import { startUp } from "./start-up.js";
import { statusLookUps } from "./status.js";

const BENCHMARKS = {
  "start-up": startUp,
  sign: signing,
  route53: route53Calls,
  sqlite: sqliteAtScale,
  scanner: scannerAtScale,
  status: statusLookUps,
  console: consoleAtScale,
  fleet,
  model,
};

const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(BENCHMARKS);
if (!chosen.every((name) => Object.hasOwn(BENCHMARKS, name))) {
  console.error(`Usage: npm run bench -- [${Object.keys(BENCHMARKS).join("] [")}]`);
  process.exit(2);
}

const scratch = mkdtempSync(join(tmpdir(), "certwheel-bench-"));
const build = resolve(`node_modules/.cache/certwheel/bench-${process.pid}`);
// The servers end with this process, however it ends.
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));
process.on("exit", () =>
  [scratch, build].map((folder) => rmSync(folder, { recursive: true, force: true, maxRetries: 3 })),
);
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = "true";

const program = await bundleCli(build);
console.log(
  `${availableParallelism()} cores (${cpus()[0]?.model}), Node ${process.version}, load ${loadavg()[0].toFixed(1)} at the start\n`,
);
console.log("| Measure | Result | Goal: at most |\n|---|---|---|");
for (const name of chosen) {
  const dir = join(scratch, name);
  mkdirSync(dir);
  try {
    for (const { measure, result, goal = "", met } of await BENCHMARKS[name]({ dir, program })) {
      console.log(`| ${measure} | ${result} | ${goal}${met === false ? " **(missed)**" : ""} |`);
    }
  } catch (error) {
    // A missed goal is a result. A chain that does not verify, or a command that fails, is not.
    console.error(`${name} failed: ${messageOf(error)}`);
    process.exitCode = 1;
  }
}
