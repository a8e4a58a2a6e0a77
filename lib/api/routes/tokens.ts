import { z } from "zod";
import { identityOf } from "../identity/identity.js";
import { pageOf } from "../identity/page.js";
import { newToken, shownToken, tokenId } from "../identity/tokens.js";
import { LINK, listReply, pageQuery } from "../paging.js";
import { defineRoute } from "../route.js";

const tag = "API tokens";
const access = { role: "DEVELOPER", scope: "admin" } as const;

export const tokenRoutes = [
  defineRoute({
    method: "GET",
    path: "/api/v1/tokens",
    tag,
    summary: "List your API tokens, or as ADMIN everyone's",
    access,
    query: pageQuery,
    replies: { 200: z.array(shownToken) },
    replyHeaders: LINK,
    async handle({ query, request, backend }) {
      const identity = identityOf(backend.wiring);
      const tokens = await identity.tokens.list(await identity.callerOf(request));
      return listReply(
        pageOf(tokens, query, ({ id }) => id),
        request,
      );
    },
  }),
  defineRoute({
    method: "POST",
    path: "/api/v1/tokens",
    tag,
    summary: "Make an API token",
    access,
    body: newToken,
    replies: { 201: shownToken.extend({ token: z.string().describe("Shown only now. Send it as `Bearer TOKEN`.") }) },
    async handle({ body, request, actor, backend }) {
      const identity = identityOf(backend.wiring);
      return { status: 201, body: await identity.tokens.create(body, await identity.callerOf(request), actor) };
    },
  }),
  defineRoute({
    method: "DELETE",
    path: "/api/v1/tokens/{id}",
    tag,
    summary: "End an API token, and those that it made",
    access,
    params: z.object({ id: tokenId }),
    replies: { 204: null },
    async handle({ params, request, actor, backend }) {
      const identity = identityOf(backend.wiring);
      await identity.tokens.remove(params.id, await identity.callerOf(request), actor);
      return { status: 204 };
    },
  }),
];
