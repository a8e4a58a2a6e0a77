import type { App } from "aws-cdk-lib";
import { z } from "zod";
import { didYouMean } from "../config/problems.js";
import { InputError } from "../runtime/errors.js";
import { CertwheelStack } from "./stack.js";

/** Adds the stack of the environment that `-c env=NAME` picks from the `environments` of cdk.json. */
export function addEnvironment(app: App): CertwheelStack {
  const environments = z.record(z.string(), z.string()).safeParse(app.node.tryGetContext("environments")).data;
  if (!environments) {
    throw new InputError("cdk.json: context.environments must give the path of each environment's config file.");
  }
  const known = Object.keys(environments);
  const fix = `Pass -c env=NAME, with one of ${known.join(", ")}. They are listed in cdk.json.`;
  const name: unknown = app.node.tryGetContext("env");
  if (typeof name !== "string" || name === "") throw new InputError("No environment is named.", { fix });
  const config = known.includes(name) ? environments[name] : undefined;
  if (config === undefined) {
    throw new InputError(`There is no environment ${JSON.stringify(name)}${didYouMean(name, known)}.`, { fix });
  }
  return new CertwheelStack(app, `certwheel-${name}`, { config });
}
