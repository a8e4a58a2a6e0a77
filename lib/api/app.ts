import { type Context, Hono } from "hono";
import type { Backend } from "./backend.js";
import { hasRole, type Principal } from "./principal.js";
import { asProblem, Problem, problemResponse } from "./problem.js";
import { parsed, readBody } from "./request.js";
import type { Access, AnyRoute, Reply } from "./route.js";

/** Says who sent the request, or throws a 401. */
export type Authenticate = (request: Request) => Promise<Principal>;

const SAFE_HEADERS = { "cache-control": "no-store", "x-content-type-options": "nosniff" };

/** The API. The caller is checked before the body is read. */
export function createApp(backend: Backend, routes: readonly AnyRoute[], authenticate: Authenticate): Hono {
  const app = new Hono();
  const refuse = (error: unknown) => {
    const problem = asProblem(error);
    if (problem.status >= 500) backend.log(problem.message, problem.cause);
    return problemResponse(problem, backend.wiring.redact);
  };

  async function serve(route: AnyRoute, { req }: Context): Promise<Response> {
    const request = req.raw;
    const principal = route.access === "public" ? undefined : authorised(await authenticate(request), route.access);
    const reply = await route.handle({
      params: parsed(route.params, req.param(), "path"),
      query: parsed(route.query, route.query && req.query(), "query"),
      body: await readBody(request, route.body),
      principal,
      actor: { name: principal?.name ?? "anonymous", via: "api", from: backend.addressOf(request) },
      request,
      backend,
    });
    return responseOf(reply);
  }

  for (const route of routes) {
    app.on(route.method, route.path.replace(/\{(\w+)\}/g, ":$1"), (context) => serve(route, context).catch(refuse));
  }
  app.notFound(({ req }) => refuse(new Problem(404, `There is no route for ${req.method} at this path.`)));
  app.onError(refuse);
  return app;
}

function authorised(principal: Principal, { role, scope }: Exclude<Access, "public">): Principal {
  if (!hasRole(principal, role)) throw new Problem(403, `This needs the role ${role}.`);
  if (principal.scopes && !principal.scopes.includes(scope)) throw new Problem(403, `This needs the scope ${scope}.`);
  return principal;
}

function responseOf({ status, body, headers }: Reply): Response {
  if (body === undefined) return new Response(null, { status, headers: { ...SAFE_HEADERS, ...headers } });
  const verbatim = headers?.["content-type"] !== undefined;
  const content =
    verbatim && typeof body === "string"
      ? body
      : verbatim && body instanceof Uint8Array
        ? new Uint8Array(body)
        : JSON.stringify(body);
  return new Response(content, {
    status,
    headers: { ...SAFE_HEADERS, "content-type": "application/json", ...headers },
  });
}
