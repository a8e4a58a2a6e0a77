// What the bundles of the CLI, the AWS programs and the console have in common.
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

export const root = fileURLToPath(new URL("../", import.meta.url));

/** Modules that are loaded but never called, and cost more to start than all the rest. */
const withoutUnused = {
  name: "without-unused",
  setup({ onResolve, onLoad }) {
    const replace = (filter, importer, contents) =>
      onResolve({ filter }, (found) =>
        importer.test(found.importer) ? { path: found.path, namespace: "unused", pluginData: contents } : undefined,
      );
    // Only acme-client's JWS layer is used: not its transport, nor its CSR writer.
    replace(/^(\.\/axios|@peculiar\/x509|asn1js)$/, /acme-client[\\/]src/, "exports.cryptoProvider = { set() {} };");
    // zod's messages in some fifty other languages.
    replace(/\/locales\/index\.js$/, /[\\/]zod[\\/]/, "export {};");
    onLoad({ filter: /./, namespace: "unused" }, ({ pluginData }) => ({ contents: pluginData }));
  },
};

/** Builds a bundle, with its dependencies' licences. */
export async function bundle({ plugins = [], ...options }) {
  const { metafile } = await build({
    absWorkingDir: root,
    bundle: true,
    platform: "node",
    target: "node20.19",
    mainFields: ["module", "main"],
    plugins: [withoutUnused, ...plugins],
    // Names stay, since errors are told apart by those of their classes.
    minifyWhitespace: true,
    minifySyntax: true,
    lineLimit: 200,
    metafile: true,
    logLevel: "warning",
    ...options,
  });
  writeFileSync(join(options.outdir, "LICENSES.txt"), licencesOf(Object.keys(metafile.inputs)));
}

function licencesOf(inputs) {
  const folders = new Set(inputs.flatMap((path) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(path) ?? []));
  const notices = [...folders].sort().map((folder) => {
    const path = resolve(root, folder);
    const { name, version, license } = JSON.parse(readFileSync(join(path, "package.json"), "utf8"));
    const files = readdirSync(path).filter((file) => /^(licen[cs]e|notice)/i.test(file));
    return [`${name} ${version} (${license})`, ...files.map((file) => readFileSync(join(path, file), "utf8"))].join(
      "\n\n",
    );
  });
  return notices.join(`\n${"-".repeat(80)}\n`);
}
