import { z } from "zod";
import type { Backend } from "../backend.js";
import { type BrowserFlow, callbackQuery, FROM_CONSOLE } from "../identity/browser-flow.js";
import { identityOf } from "../identity/identity.js";
import { MAX_PASSWORD_LENGTH, newPassword } from "../identity/passwords.js";
import { ROLES, SCOPES } from "../principal.js";
import { Problem } from "../problem.js";
import { defineRoute, type Reply } from "../route.js";

const tag = "Sign-in";
const BEGIN_PATH = "/user/v1/oidc/authorize";
const LATEST_TIME = Date.UTC(9999, 0);

const login = z.strictObject({ username: z.string().min(1).max(256), password: z.string().max(MAX_PASSWORD_LENGTH) });
const session = z.object({ token: z.string().describe("`Bearer <jwt>`. Send it back whole as `Authorization`.") });

export const methodReply = z.object({ type: z.enum(["password", "oidc"]), label: z.string(), path: z.string() });

export const callerReply = z.object({
  name: z.string(),
  kind: z.enum(["user", "sso", "token", "provider"]),
  role: z.enum(ROLES),
  scopes: z.array(z.enum(SCOPES)).optional().describe("Absent: all that the role allows."),
  names: z.array(z.string()).optional().describe("Absent: any name."),
  expires: z.iso.datetime().optional(),
});

function browserOf({ wiring }: Backend): BrowserFlow {
  const { browser } = identityOf(wiring);
  if (browser) return browser;
  throw new Problem(404, "Single sign-on is not set up.", { fix: "Give api.oidc a client_id and a redirect_uri." });
}

export const signInRoutes = [
  defineRoute({
    method: "POST",
    path: "/user/v1/authenticate",
    tag,
    summary: "Sign in with a password, for 30 minutes",
    access: "public",
    body: login,
    replies: { 200: session },
    async handle({ body, actor, backend }) {
      return { status: 200, body: { token: await identityOf(backend.wiring).signIn(body, actor) } };
    },
  }),
  defineRoute({
    method: "PUT",
    path: "/user/v1/authenticate",
    tag,
    summary: "Change your password, which ends your sessions and API tokens",
    access: "public",
    body: login.extend({ updated_password: newPassword }),
    replies: { 204: null },
    async handle({ body, actor, backend }) {
      await identityOf(backend.wiring).changePassword(body, body.updated_password, actor);
      return { status: 204 };
    },
  }),
  defineRoute({
    method: "DELETE",
    path: "/user/v1/authenticate",
    tag,
    summary: "Sign out of this session",
    access: { role: "DEVELOPER", scope: "read" },
    replies: { 204: null },
    async handle({ request, actor, backend: { wiring } }) {
      const identity = identityOf(wiring);
      const caller = await identity.callerOf(request);
      if (!("session" in caller)) {
        throw new Problem(400, "This token is not a session.", { fix: "Remove or revoke the token instead." });
      }
      const entry = { actor, action: "user.sign_out", resource: actor.name };
      await wiring.audit.record(entry, () => identity.sessions.end(caller.session));
      return { status: 204 };
    },
  }),
  defineRoute({
    method: "GET",
    path: "/user/v1/methods",
    tag,
    summary: "The ways to sign in",
    access: "public",
    replies: {
      200: z.object({
        methods: z.array(methodReply),
      }),
    },
    async handle({ backend: { wiring } }) {
      const { oidc } = wiring.config.settings.api;
      const methods = [{ type: "password", label: "Password", path: "/user/v1/authenticate" }];
      if (oidc?.client_id) methods.push({ type: "oidc", label: oidc.label, path: BEGIN_PATH });
      return { status: 200, body: { methods } };
    },
  }),
  defineRoute({
    method: "GET",
    path: BEGIN_PATH,
    tag,
    summary: "Send the browser to the OpenID provider",
    access: "public",
    query: z.object({ console: z.string().optional().describe("`true`: the browser ends up in the console.") }),
    replies: { 302: null },
    replyHeaders: { Location: "The provider's sign-in page.", "Set-Cookie": "Ties the sign-in to this browser." },
    async handle({ query, backend }) {
      const { location, cookie } = await browserOf(backend).begin(query.console === "true" ? FROM_CONSOLE : "");
      return { status: 302, headers: { location, "set-cookie": cookie } };
    },
  }),
  defineRoute({
    method: "GET",
    path: "/user/v1/oidc/callback",
    tag,
    summary: "Turn the OpenID provider's answer into a session",
    access: "public",
    query: callbackQuery,
    replies: { 200: session, 303: null },
    async handle({ query, request, actor, backend }): Promise<Reply> {
      // The console takes the answer from its fragment, and comes back with it for the session.
      if (query.state.startsWith(FROM_CONSOLE) && request.headers.get("accept")?.includes("text/html"))
        return { status: 303, headers: { location: `../../../#/signed-in${new URL(request.url).search}` } };
      const { token, cookie } = await browserOf(backend).finish(query, request.headers.get("cookie") ?? "", actor);
      return { status: 200, body: { token }, headers: { "set-cookie": cookie } };
    },
  }),
  defineRoute({
    method: "GET",
    path: "/api/v1/me",
    tag,
    summary: "Who you are, and what you may do",
    access: { role: "DEVELOPER", scope: "read" },
    replies: {
      200: callerReply,
    },
    async handle({ request, backend }) {
      const { principal, kind, expires } = await identityOf(backend.wiring).callerOf(request);
      const time = expires ? new Date(Math.min(expires, LATEST_TIME)).toISOString() : undefined;
      return { status: 200, body: { ...principal, kind, expires: time } };
    },
  }),
];
