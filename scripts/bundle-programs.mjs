// Bundles what runs on AWS: `node scripts/bundle-programs.mjs OUTDIR`.
import { copyFileSync, readdirSync, readFileSync } from "node:fs";
import { basename, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

const root = fileURLToPath(new URL("../", import.meta.url));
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

await build({
  absWorkingDir: root,
  entryPoints: [
    ...lambdas.map((file) => ({ in: `lambdas/${file}`, out: basename(file, ".ts") })),
    ...containers.map((name) => ({ in: `containers/${name}/main.ts`, out: name })),
  ],
  outdir,
  outExtension: { ".js": ".mjs" },
  chunkNames: "chunks/[name]-[hash]",
  bundle: true,
  splitting: true,
  platform: "node",
  format: "esm",
  target: "node20.19",
  mainFields: ["module", "main"],
  // SQLite is not used on AWS, and ssh2 does without its native parts.
  external: ["libsql", "cpu-features", "*.node"],
  banner: {
    js: 'import{createRequire as __createRequire}from"node:module";const require=__createRequire(import.meta.url);',
  },
  define: { __dirname: "import.meta.dirname", __filename: "import.meta.filename" },
  plugins: [lateRequires],
  minify: true,
  // Errors are told apart by the names of their classes.
  keepNames: true,
  lineLimit: 200,
  logLevel: "warning",
});
for (const name of containers) {
  copyFileSync(join(root, "containers", name, "Dockerfile"), join(outdir, `${name}.Dockerfile`));
}
