import { App, Validations } from "aws-cdk-lib";
import { AwsSolutionsChecks } from "cdk-nag";
import { addEnvironment } from "../lib/infra/environments.js";
import { InputError } from "../lib/runtime/errors.js";

const app = new App();
Validations.of(app).addPlugins(new AwsSolutionsChecks(app));
try {
  addEnvironment(app);
} catch (error) {
  if (!(error instanceof InputError)) throw error;
  console.error(error.fix ? `${error.message}\n  ${error.fix}` : error.message);
  process.exit(2);
}
