import type { Hono } from "hono";
import { createApp } from "./app.js";
import type { Backend } from "./backend.js";
import { createAuthenticator } from "./identity/authenticate.js";
import { routes } from "./routes/index.js";

/** The whole API, for `certwheel serve` and the Lambda alike. */
export function createApi(backend: Backend): Hono {
  return createApp(backend, routes, createAuthenticator(backend));
}
