import { readFileSync } from "node:fs";
import { join } from "node:path";
import { App } from "aws-cdk-lib";
import { CertwheelStack } from "../../lib/infra/index.js";

const readJson = (path) => JSON.parse(readFileSync(path, "utf8"));

/** An app with the feature flags of cdk.json. */
export function createApp(outdir) {
  const { context } = readJson(new URL("../../cdk.json", import.meta.url));
  return new App({ outdir, context, analyticsReporting: false, stackTraces: false });
}

/**
 * A stack of the assembly in `outdir`. `functions` and `images` give the folder of each Lambda and task definition by
 * its logical id, and `assets` every folder by its hash, as the template has it in an S3 key or an image tag.
 */
export function readStack(outdir, id) {
  const template = readJson(join(outdir, `${id}.template.json`));
  const { files, dockerImages = {} } = readJson(join(outdir, `${id}.assets.json`));
  const assets = Object.fromEntries(
    Object.entries({ ...files, ...dockerImages })
      .filter(([, { source }]) => source.packaging !== "file")
      .map(([hash, { source }]) => [hash, join(outdir, source.path ?? source.directory)]),
  );
  const foldersOf = (type) =>
    Object.fromEntries(
      Object.entries(template.Resources)
        .filter(([, { Type }]) => Type === type)
        .map(([logicalId, { Properties }]) => {
          const hash = Object.keys(assets).find((each) => JSON.stringify(Properties).includes(each));
          return [logicalId, assets[hash]];
        }),
    );
  return {
    template,
    assets,
    functions: foldersOf("AWS::Lambda::Function"),
    images: foldersOf("AWS::ECS::TaskDefinition"),
  };
}

/** The stack that `cdk synth` makes of `config`, whose relative paths start from `configDirectory`. */
export function synthesize(config, outdir, configDirectory = ".") {
  const app = createApp(outdir);
  const stack = new CertwheelStack(app, "certwheel", { config, configDirectory });
  app.synth();
  return readStack(outdir, stack.artifactId);
}
