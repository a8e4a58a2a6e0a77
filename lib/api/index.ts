import type { Hono } from "hono";
import { createApp } from "./app.js";
import type { Backend } from "./backend.js";
import { createAuthenticator } from "./identity/authenticate.js";
import { consoleRoutes } from "./routes/console.js";
import { routes } from "./routes/index.js";

/** The whole API, for `certwheel serve` and the Lambda alike, and the console if its folder is given. */
export function createApi(backend: Backend, consoleFolder?: string): Hono {
  const served = consoleFolder === undefined ? routes : [...routes, ...consoleRoutes(consoleFolder)];
  return createApp(backend, served, createAuthenticator(backend));
}
