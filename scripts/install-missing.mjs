// Runs before anything that needs the dependencies, so it may use none of them.
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

const root = new URL("../", import.meta.url);
const { packages } = JSON.parse(readFileSync(new URL("package-lock.json", root), "utf8"));

const missing = Object.entries(packages).some(([path, { version, optional, inBundle }]) => {
  if (path === "" || optional || inBundle) return false;
  const manifest = new URL(`${path}/package.json`, root);
  return !existsSync(manifest) || JSON.parse(readFileSync(manifest, "utf8")).version !== version;
});

if (missing) {
  console.error("Installing dependencies...");
  const options = { cwd: fileURLToPath(root), stdio: ["ignore", 2, 2] };
  process.exit(spawnSync("npm", ["ci", "--include=dev", "--ignore-scripts"], options).status ?? 1);
}
