// Bundles what runs on AWS: `node scripts/bundle-programs.mjs OUTDIR`.
import { copyFileSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, join, resolve } from "node:path";
import { bundleConsole } from "./bundle-console.mjs";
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

/** What certwheel uses of each optional peer. The stack adds one to its images only if a zone needs it. */
const PEERS = {
  "@azure/identity": "ClientSecretCredential, ManagedIdentityCredential",
  "google-auth-library": "GoogleAuth, JWT",
};

const asModule = {
  outExtension: { ".js": ".mjs" },
  format: "esm",
  minify: true,
  keepNames: true,
  banner: {
    js: 'import{createRequire as __createRequire}from"node:module";const require=__createRequire(import.meta.url);',
  },
};

await bundle({
  ...asModule,
  entryPoints: [
    ...lambdas.map((file) => ({ in: `lambdas/${file}`, out: basename(file, ".ts") })),
    ...containers.map((name) => ({ in: `containers/${name}/main.ts`, out: name })),
  ],
  outdir,
  chunkNames: "chunks/[name]-[hash]",
  splitting: true,
  // SQLite is not used on AWS, and ssh2 does without its native parts.
  external: ["libsql", "cpu-features", "*.node", ...Object.keys(PEERS)],
  define: { __dirname: "import.meta.dirname", __filename: "import.meta.filename" },
  plugins: [lateRequires],
});
for (const [name, used] of Object.entries(PEERS)) {
  const folder = join(outdir, "peers", name);
  await bundle({
    ...asModule,
    stdin: { contents: `export { ${used} } from "${name}";`, resolveDir: root },
    outdir: folder,
  });
  writeFileSync(join(folder, "package.json"), JSON.stringify({ name, exports: "./stdin.mjs" }));
}
await bundleConsole(outdir);
for (const name of containers) {
  copyFileSync(join(root, "containers", name, "Dockerfile"), join(outdir, `${name}.Dockerfile`));
}
