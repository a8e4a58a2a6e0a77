import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";

/** Each layer may import those below it. Folders of one layer do not import each other. */
const LAYERS = [
  ["bin", "lambdas", "containers", "lib/index.ts"],
  ["lib/cli", "lib/console", "lib/infra"],
  ["lib/api"],
  ["lib/cloud"],
  ["lib/engine"],
  ["lib/config"],
  ["lib/acme", "lib/dns", "lib/platforms", "lib/store", "lib/notify", "lib/secrets"],
  ["lib/rotation"],
  ["lib/inventory"],
  ["lib/x509"],
  ["lib/runtime"],
];
/** What a name or an address is, which certificates need too. */
const VOCABULARY = ["lib/inventory/names.ts", "lib/inventory/address.ts"];

const partOf = (file) => LAYERS.flat().find((part) => file === part || file.startsWith(`${part}/`));
const depthOf = (part) => LAYERS.findIndex((layer) => layer.includes(part));

function allowed(file, target) {
  const [from, to] = [partOf(file), partOf(target)];
  if (!from || !to) return false;
  if (from === "lib/console") return from === to || target === "lib/api/replies.ts";
  if (to === "lib/infra") return from === to || file === "bin/app.ts";
  return from === to || depthOf(from) < depthOf(to) || (from === "lib/x509" && VOCABULARY.includes(target));
}

const sources = readdirSync(".")
  .filter((folder) => ["bin", "lib", "lambdas", "containers"].includes(folder))
  .flatMap((folder) => readdirSync(folder, { recursive: true }).map((file) => join(folder, file)))
  .filter((file) => /\.tsx?$/.test(file));
const importsOf = (file) =>
  [...readFileSync(file, "utf8").matchAll(/\b(?:from |import\(?\s*)"([^"]+)"/g)].map(([, name]) => name);

test("the rule refuses an import that points upwards or sideways", () => {
  expect(allowed("lib/rotation/run.ts", "lib/acme/order.ts")).toBe(false);
  expect(allowed("lib/dns/caa.ts", "lib/acme/order.ts")).toBe(false);
  expect(allowed("lambdas/scanner.ts", "lib/infra/stack.ts")).toBe(false);
  expect(allowed("lib/console/app.tsx", "lib/engine/engine.ts")).toBe(false);
  expect(allowed("lib/acme/order.ts", "lib/rotation/authority.ts")).toBe(true);
});

test("imports point the way that the design says", () => {
  const edges = sources.flatMap((file) =>
    importsOf(file)
      .filter((name) => name.startsWith(".") && !name.endsWith(".json"))
      .map((name) => [file, join(dirname(file), name).replace(/\.js$/, ".ts")]),
  );
  expect(edges.length).toBeGreaterThan(sources.length);
  expect(edges.filter(([file, target]) => !allowed(file, target))).toEqual([]);
});
