import "../guard-setup.js";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { parseArgs } from "node:util";
import { messageOf } from "../../lib/runtime/errors.js";
import { startLab } from "./lab.js";
import { askedToStop } from "./stopping.js";

async function main() {
  const { values } = parseArgs({ options: { dir: { type: "string" } } });
  const stopping = askedToStop();
  // npm runs scripts in the package's folder, and says where it was called from.
  const dir = values.dir ? resolve(process.env.INIT_CWD ?? "", values.dir) : mkdtempSync(join(tmpdir(), "lab-"));
  try {
    const lab = await startLab({ dir, appliances: true });
    console.error(`The lab is ready; Ctrl-C stops it. Try:
  certwheel --config ${lab.configPath} assets import ${lab.inventoryPath}
  certwheel --config ${lab.configPath} run`);
    await stopping;
    await lab.stop();
  } finally {
    if (!values.dir) rmSync(dir, { recursive: true, force: true });
  }
}

await main().catch((error) => {
  console.error(messageOf(error));
  process.exitCode = 1;
});
