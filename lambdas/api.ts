import { apiHandler } from "../lib/api/lambda/handler.js";

export const handler = apiHandler(import.meta.url);
