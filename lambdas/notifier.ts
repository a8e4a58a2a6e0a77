import { lambdaHandler } from "../lib/cloud/deployment.js";
import { notifier } from "../lib/cloud/notifier.js";

export const handler = lambdaHandler(import.meta.url, notifier);
