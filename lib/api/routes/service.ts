import { z } from "zod";
import { once } from "../../runtime/memo.js";
import { DOCS_FILES, DOCS_POLICY } from "../docs-page.js";
import { metricsFor } from "../metrics.js";
import { openApiDocument } from "../openapi.js";
import { Problem } from "../problem.js";
import { type AnyRoute, defineRoute } from "../route.js";

const tag = "Service";

const health = defineRoute({
  method: "GET",
  path: "/healthz",
  tag,
  summary: "Whether the store can be read",
  access: "public",
  frequent: true,
  replies: { 200: z.object({ status: z.literal("ok") }) },
  async handle({ backend }) {
    await backend.wiring.store.get("meta", "format").catch((cause) => {
      throw new Problem(503, "The store cannot be read.", { cause });
    });
    return { status: 200, body: { status: "ok" } };
  },
});

const metrics = defineRoute({
  method: "GET",
  path: "/metrics",
  tag,
  summary: "Metrics for Prometheus",
  access: { role: "DEVELOPER", scope: "read" },
  query: z.strictObject({
    per_asset: z.enum(["true", "false"]).default("true").describe("With a series for each asset."),
  }),
  replies: { 200: "text/plain" },
  handle: async ({ query, principal, backend }) => ({
    status: 200,
    body: await metricsFor(principal, backend, { perAsset: query.per_asset === "true" }),
    headers: { "content-type": "text/plain; version=0.0.4; charset=utf-8" },
  }),
});

const docs = DOCS_FILES.map(({ path, summary, type, body }) =>
  defineRoute({
    method: "GET",
    path,
    tag,
    summary,
    access: "public",
    replies: { 200: type },
    handle: async () => ({
      status: 200,
      body,
      headers: { "content-type": `${type}; charset=utf-8`, "content-security-policy": DOCS_POLICY },
    }),
  }),
);

/** `all` gives every route, these among them. */
export function serviceRoutes(all: () => readonly AnyRoute[]): AnyRoute[] {
  const document = once(async () => openApiDocument(all()));
  const openApi = defineRoute({
    method: "GET",
    path: "/openapi.json",
    tag,
    summary: "This API, in OpenAPI 3.1",
    access: "public",
    replies: { 200: z.looseObject({ openapi: z.string() }) },
    handle: async () => ({ status: 200, body: await document() }),
  });
  return [health, metrics, openApi, ...docs];
}
