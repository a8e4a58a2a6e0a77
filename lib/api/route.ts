import type { z } from "zod";
import type { Actor } from "../rotation/audit/audit.js";
import type { Backend } from "./backend.js";
import type { Principal, Role, Scope } from "./principal.js";

/** There is no default: a route says who may call it. */
export type Access = "public" | { readonly role: Role; readonly scope: Scope };

export const READ = { role: "DEVELOPER", scope: "read" } as const;
export const WRITE = { role: "PRIVILEGED", scope: "write" } as const;

/** A body that is not JSON, or whose very bytes matter. The handler gets a `Buffer`. */
export interface RawBody {
  readonly contentTypes: readonly string[];
  readonly maxBytes: number;
}

/** A JSON schema, the content type of a reply that is not JSON, or `null` for no content. */
export type ReplyShape = z.ZodType | string | null;

export interface Reply {
  readonly status: number;
  /** JSON, unless `headers` has a content type. */
  readonly body?: unknown;
  readonly headers?: Readonly<Record<string, string>>;
}

export interface Call<Params, Query, Body, Caller> {
  readonly params: Params;
  readonly query: Query;
  readonly body: Body;
  readonly principal: Caller;
  /** For the audit log. On a public route its name is `anonymous`. */
  readonly actor: Actor;
  readonly request: Request;
  readonly backend: Backend;
}

type Parsed<Schema> = Schema extends z.ZodType ? z.output<Schema> : Schema extends RawBody ? Buffer : undefined;

export interface Route<
  Params extends z.ZodObject | undefined = z.ZodObject | undefined,
  Query extends z.ZodObject | undefined = z.ZodObject | undefined,
  Body extends z.ZodType | RawBody | undefined = z.ZodType | RawBody | undefined,
  Who extends Access = Access,
> {
  readonly method: "GET" | "POST" | "PUT" | "PATCH" | "DELETE";
  /** As OpenAPI writes it: `/api/v1/assets/{system_name}`. */
  readonly path: string;
  readonly tag: string;
  readonly summary: string;
  readonly access: Who;
  /** Machines call it often, so the higher rate limit applies, as it does to every route of the scope `status`. */
  readonly frequent?: boolean;
  readonly params?: Params;
  readonly query?: Query;
  readonly body?: Body;
  /** By status. Every route may also answer with a problem document. */
  readonly replies: Readonly<Record<number, ReplyShape | readonly ReplyShape[]>>;
  /** The headers of a successful reply, each with its meaning. */
  readonly replyHeaders?: Readonly<Record<string, string>>;
  handle(
    call: Call<Parsed<Params>, Parsed<Query>, Parsed<Body>, Who extends "public" ? undefined : Principal>,
  ): Promise<Reply>;
}

/** A route of any shape, as the app and the OpenAPI document see it. */
export interface AnyRoute extends Omit<Route, "handle"> {
  handle(call: Call<unknown, unknown, unknown, Principal | undefined>): Promise<Reply>;
}

/** One description gives a route's checks, its handler's types and its OpenAPI entry. */
export function defineRoute<
  Who extends Access,
  Params extends z.ZodObject | undefined = undefined,
  Query extends z.ZodObject | undefined = undefined,
  Body extends z.ZodType | RawBody | undefined = undefined,
>(route: Route<Params, Query, Body, Who>): AnyRoute {
  return route;
}
