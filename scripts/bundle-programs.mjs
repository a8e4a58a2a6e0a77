// Bundles what runs on AWS: `node scripts/bundle-programs.mjs OUTDIR`.
import { copyFileSync, readdirSync, readFileSync } from "node:fs";
import { basename, join, resolve } from "node:path";
import { bundle, root } from "./bundling.mjs";

const outdir = resolve(process.argv[2]);
const lambdas = readdirSync(join(root, "lambdas")).filter((file) => file.endsWith(".ts"));
const containers = readdirSync(join(root, "containers"), { withFileTypes: true })
  .filter((entry) => entry.isDirectory())
  .map(({ name }) => name);

/** There is no node_modules on AWS, so what the sources require late must be in the bundle too. */
const lateRequires = {
  name: "late-requires",
  setup({ onLoad }) {
    onLoad({ filter: /\.ts$/ }, ({ path }) => ({
      contents: readFileSync(path, "utf8").replaceAll("createRequire(import.meta.url)(", "require("),
      loader: "ts",
    }));
  },
};

await bundle({
  entryPoints: [
    ...lambdas.map((file) => ({ in: `lambdas/${file}`, out: basename(file, ".ts") })),
    ...containers.map((name) => ({ in: `containers/${name}/main.ts`, out: name })),
  ],
  outdir,
  outExtension: { ".js": ".mjs" },
  chunkNames: "chunks/[name]-[hash]",
  splitting: true,
  format: "esm",
  minify: true,
  keepNames: true,
  banner: {
    js: 'import{createRequire as __createRequire}from"node:module";const require=__createRequire(import.meta.url);',
  },
  // SQLite is not used on AWS, and ssh2 does without its native parts.
  external: ["libsql", "cpu-features", "*.node"],
  define: { __dirname: "import.meta.dirname", __filename: "import.meta.filename" },
  plugins: [lateRequires],
});
for (const name of containers) {
  copyFileSync(join(root, "containers", name, "Dockerfile"), join(outdir, `${name}.Dockerfile`));
}
