import { z } from "zod";
import { userName } from "../identity/accounts.js";
import { identityOf } from "../identity/identity.js";
import { pageOf } from "../identity/page.js";
import { newUser, shownUser, userChange } from "../identity/users.js";
import { LINK, listReply, pageQuery } from "../paging.js";
import { defineRoute } from "../route.js";

const tag = "Users";
const access = { role: "ADMIN", scope: "admin" } as const;
const params = z.object({ username: userName });

export const userRoutes = [
  defineRoute({
    method: "GET",
    path: "/admin/v1/users",
    tag,
    summary: "List the users",
    access,
    query: pageQuery,
    replies: { 200: z.array(shownUser) },
    replyHeaders: LINK,
    async handle({ query, principal, request, backend }) {
      const users = await identityOf(backend.wiring).users.list(principal);
      return listReply(
        pageOf(users, query, ({ username }) => username),
        request,
      );
    },
  }),
  defineRoute({
    method: "POST",
    path: "/admin/v1/users",
    tag,
    summary: "Add a user",
    access,
    body: newUser,
    replies: { 201: shownUser },
    async handle({ body, principal, actor, backend }) {
      return { status: 201, body: await identityOf(backend.wiring).users.add(body, { actor, reach: principal }) };
    },
  }),
  defineRoute({
    method: "PATCH",
    path: "/admin/v1/users/{username}",
    tag,
    summary: "Change a user's role, names or password",
    access,
    params,
    body: userChange,
    replies: { 204: null },
    async handle({ params, body, principal, actor, backend }) {
      await identityOf(backend.wiring).users.change(params.username, body, { actor, reach: principal });
      return { status: 204 };
    },
  }),
  defineRoute({
    method: "DELETE",
    path: "/admin/v1/users/{username}",
    tag,
    summary: "Remove a user, with their sessions and API tokens",
    access,
    params,
    replies: { 204: null },
    async handle({ params, principal, actor, backend }) {
      await identityOf(backend.wiring).users.remove(params.username, { actor, reach: principal });
      return { status: 204 };
    },
  }),
];
