import { consumeCaEvents } from "../lib/cloud/ca-events.js";
import { lambdaHandler } from "../lib/cloud/deployment.js";

export const handler = lambdaHandler(import.meta.url, consumeCaEvents);
