import { type Context, Hono } from "hono";
import type { Backend } from "./backend.js";
import { checkReplySize, networkOf, RateLimit } from "./limits.js";
import { hasRole, type Principal } from "./principal.js";
import { asProblem, Problem, problemResponse } from "./problem.js";
import { parsed, readBody } from "./request.js";
import type { Access, AnyRoute, Reply } from "./route.js";
import { repliesOf } from "./traffic.js";

/** Says who sent the request, or throws a 401. */
export type Authenticate = (request: Request) => Promise<Principal>;

const SAFE_HEADERS = { "cache-control": "no-store", "x-content-type-options": "nosniff" };
const MAX_URL_LENGTH = 8192;

/** The API. The caller is checked before the body is read. */
export function createApp(backend: Backend, routes: readonly AnyRoute[], authenticate: Authenticate): Hono {
  const app = new Hono();
  const admit = createGate(backend, authenticate);
  const replies = repliesOf(backend);
  const counted = (response: Response) => {
    replies.set(response.status, (replies.get(response.status) ?? 0) + 1);
    return response;
  };
  const refuse = (error: unknown) => {
    const problem = asProblem(error);
    if (problem.status >= 500) backend.log(problem.message, problem.cause);
    return counted(problemResponse(problem, backend.wiring.redact));
  };

  async function serve(route: AnyRoute, { req }: Context): Promise<Response> {
    const request = req.raw;
    if (request.url.length > MAX_URL_LENGTH)
      throw new Problem(414, `The URL is longer than the limit of ${MAX_URL_LENGTH} characters.`);
    const from = backend.addressOf(request);
    const principal = await admit(route, request, from);
    const reply = await route.handle({
      params: parsed(route.params, req.param(), "path"),
      query: parsed(route.query, route.query && req.query(), "query"),
      body: await readBody(request, route.body),
      principal,
      actor: { name: principal?.name ?? "anonymous", via: "api", from },
      request,
      backend,
    });
    return counted(responseOf(reply, backend));
  }

  for (const route of routes) {
    app.on(route.method, route.path.replace(/\{(\w+)\}/g, ":$1"), (context) => serve(route, context).catch(refuse));
  }
  app.notFound(({ req }) => refuse(unrouted(req.method, req.path, routes)));
  app.onError(refuse);
  return app;
}

/** Lets a request in if its caller may use the route and is within its rate. */
function createGate({ wiring }: Backend, authenticate: Authenticate) {
  const { limits } = wiring.config.settings.api;
  const limit = (perMinute: number) => new RateLimit(perMinute, wiring.services.clock);
  const callers = limit(limits.caller_per_minute);
  const anonymous = limit(limits.anonymous_per_minute);
  const rejected = limit(limits.anonymous_per_minute);
  const frequent = limit(limits.status_per_minute);

  return async (route: AnyRoute, request: Request, from: string | undefined): Promise<Principal | undefined> => {
    const { access } = route;
    const network = networkOf(from);
    if (access === "public") {
      (route.frequent ? frequent : anonymous).take(`address ${network}`);
      return undefined;
    }
    // Before the token is looked at, which may cost a call to the identity provider.
    rejected.check(network);
    const principal = await authenticate(request).catch((error) => {
      if (error instanceof Problem && error.status === 401) rejected.take(network);
      throw error;
    });
    (route.frequent || access.scope === "status" ? frequent : callers).take(principal.name);
    return authorised(principal, access);
  };
}

function authorised(principal: Principal, { role, scope }: Exclude<Access, "public">): Principal {
  if (!hasRole(principal, role)) throw new Problem(403, `This needs the role ${role}.`);
  if (principal.scopes && !principal.scopes.includes(scope)) throw new Problem(403, `This needs the scope ${scope}.`);
  return principal;
}

export function isPathOf(template: string, path: string): boolean {
  const [wanted, given] = [template.split("/"), path.split("/")];
  const fits = (part: string, index: number) => (part.startsWith("{") ? given[index] !== "" : part === given[index]);
  return wanted.length === given.length && wanted.every(fits);
}

function unrouted(method: string, path: string, routes: readonly AnyRoute[]): Problem {
  const allowed = new Set(routes.filter((route) => isPathOf(route.path, path)).map((route) => route.method));
  if (allowed.size === 0) return new Problem(404, "There is no route at this path.", { fix: "See /docs." });
  const allow = [...allowed].join(", ");
  return new Problem(405, `This path takes ${allow}, not ${method}.`, { headers: { allow } });
}

function responseOf({ status, body, headers }: Reply, backend: Backend): Response {
  if (body === undefined) return new Response(null, { status, headers: { ...SAFE_HEADERS, ...headers } });
  const verbatim = headers?.["content-type"] !== undefined;
  const content =
    verbatim && typeof body === "string"
      ? body
      : verbatim && body instanceof Uint8Array
        ? new Uint8Array(body)
        : JSON.stringify(body);
  checkReplySize(content, backend);
  return new Response(content, {
    status,
    headers: { ...SAFE_HEADERS, "content-type": "application/json", ...headers },
  });
}
