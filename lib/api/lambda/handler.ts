import { fileURLToPath } from "node:url";
import { Hono } from "hono";
import { handle, type LambdaEvent } from "hono/aws-lambda";
import { z } from "zod";
import { loadDeployment } from "../../cloud/deployment.js";
import { wire } from "../../engine/wiring.js";
import { MINUTE } from "../../runtime/clock.js";
import { once } from "../../runtime/memo.js";
import { createApi } from "../index.js";
import { CloudBackend } from "./backend.js";

/** Rates and cached answers last from one request to the next, but a secret that has been changed must not. */
const WIRED_FOR_MS = 5 * MINUTE;

const gatewayFacts = z.object({
  path: z.string(),
  requestContext: z.object({ path: z.string(), identity: z.object({ sourceIp: z.string() }) }),
});

/** The app knows nothing of the stage, or of a custom domain's base path, that comes before its own paths. */
function under(base: string, { body, status, headers: given }: Response): Response {
  const headers = new Headers(given);
  for (const [name, path] of [
    ["location", /^(?=\/)/g],
    ["link", /(?<=<)(?=\/)/g],
  ] as const) {
    const value = headers.get(name);
    if (value)
      headers.set(
        name,
        value.replace(path, () => base),
      );
  }
  return new Response(body, { status, headers });
}

/** Serves API Gateway's proxy events. An instance of a Lambda has one at a time. */
export function apiHandler(entry: string) {
  const config = once(() => loadDeployment(entry));
  const consoleFolder = fileURLToPath(new URL("console", entry));
  let caller: string | undefined;
  let wired: { backend: CloudBackend; api: Hono; until: number } | undefined;

  async function current(): Promise<Hono> {
    if (wired && Date.now() < wired.until) return wired.api;
    await wired?.backend.close();
    const backend = new CloudBackend(await wire(await config()), () => caller);
    wired = { backend, api: createApi(backend, consoleFolder), until: Date.now() + WIRED_FOR_MS };
    return wired.api;
  }

  return async (event: LambdaEvent) => {
    const { path, requestContext } = gatewayFacts.parse(event);
    caller = requestContext.identity.sourceIp;
    const base = requestContext.path.endsWith(path) ? requestContext.path.slice(0, -path.length) : "";
    // The console's links are relative, so its address must end in a slash.
    if (path === "/" && !requestContext.path.endsWith("/"))
      return { statusCode: 308, headers: { location: `./${requestContext.path.split("/").at(-1)}/` }, body: "" };
    const api = await current();
    const staged = new Hono().all("*", async ({ req }) => under(base, await api.fetch(req.raw)));
    return handle(staged)(event);
  };
}
