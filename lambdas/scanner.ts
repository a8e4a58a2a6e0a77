import { lambdaHandler } from "../lib/cloud/deployment.js";
import { scanner } from "../lib/cloud/scanner.js";

export const handler = lambdaHandler(import.meta.url, scanner);
