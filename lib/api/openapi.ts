import { STATUS_CODES } from "node:http";
import { z } from "zod";
import manifest from "../../package.json" with { type: "json" };
import { problemSchema } from "./problem.js";
import type { AnyRoute, ReplyShape } from "./route.js";

type JsonSchema = z.core.JSONSchema.JSONSchema;
type Convert = (schema: z.ZodType, io: "input" | "output") => JsonSchema;

/** OpenAPI 3.1, from the very schemas that check the requests. */
export function openApiDocument(routes: readonly AnyRoute[]) {
  const schemas: Record<string, unknown> = {};
  const convert: Convert = (schema, io) => {
    // One schema can differ between a request and a reply, where its defaults are filled in.
    const suffix = io === "input" ? "Input" : "";
    const text = JSON.stringify(z.toJSONSchema(schema, { io, unrepresentable: "any" }));
    const moved = text.replace(/"#\/\$defs\/([^"]+)"/g, `"#/components/schemas/$1${suffix}"`);
    const { $schema: _, $defs = {}, id: __, ...converted }: JsonSchema = JSON.parse(moved);
    for (const [name, { id: _id, ...definition }] of Object.entries($defs)) schemas[name + suffix] = definition;
    return converted;
  };
  const paths: Record<string, Record<string, unknown>> = {};
  for (const route of routes) {
    paths[route.path] = { ...paths[route.path], [route.method.toLowerCase()]: operationOf(route, convert) };
  }
  const problem = {
    description: "A refusal or a failure, as an RFC 9457 problem document.",
    content: { "application/problem+json": { schema: convert(problemSchema, "output") } },
  };
  return {
    openapi: "3.1.0",
    info: { title: "certwheel", version: manifest.version, description: manifest.description },
    paths,
    components: {
      schemas,
      responses: { Problem: problem },
      securitySchemes: { bearer: { type: "http", scheme: "bearer" } },
    },
  };
}

function operationOf(route: AnyRoute, convert: Convert) {
  const { method, path, tag, summary, access, replies, replyHeaders } = route;
  const headers =
    replyHeaders &&
    Object.fromEntries(
      Object.entries(replyHeaders).map(([name, description]) => [name, { description, schema: { type: "string" } }]),
    );
  const responses = Object.entries(replies).map(([status, shapes]) => [
    status,
    { description: STATUS_CODES[status] ?? "", headers, content: contentOf([shapes].flat(), convert) },
  ]);
  return {
    operationId: `${method} ${path}`.toLowerCase().replace(/\W+/g, "_").replace(/_$/, ""),
    tags: [tag],
    summary,
    description:
      access === "public" ? "Needs no token." : `Needs the role ${access.role} and the scope ${access.scope}.`,
    security: access === "public" ? [] : [{ bearer: [] }],
    parameters: [...parametersOf(route.params, "path", convert), ...parametersOf(route.query, "query", convert)],
    requestBody: bodyOf(route, convert),
    responses: { ...Object.fromEntries(responses), default: { $ref: "#/components/responses/Problem" } },
  };
}

function parametersOf(shape: z.ZodObject | undefined, where: "path" | "query", convert: Convert) {
  const { properties = {}, required = [] } = shape ? convert(shape, "input") : {};
  return Object.entries(properties).map(([name, schema]) => ({
    name,
    in: where,
    required: where === "path" || required.includes(name),
    description: typeof schema === "boolean" ? undefined : schema.description,
    schema,
  }));
}

function bodyOf({ body }: AnyRoute, convert: Convert) {
  if (!body) return undefined;
  if (body instanceof z.ZodType) {
    const content = { "application/json": { schema: convert(body, "input") } };
    return { required: !body.safeParse(undefined).success, content };
  }
  const content = Object.fromEntries(body.contentTypes.map((type) => [type, {}]));
  return { required: true, description: `At most ${body.maxBytes} bytes.`, content };
}

function contentOf(shapes: readonly ReplyShape[], convert: Convert) {
  const others = shapes.filter((shape) => typeof shape === "string").map((type) => [type.split(";")[0], {}]);
  const json = shapes.filter((shape) => shape instanceof z.ZodType).map((shape) => convert(shape, "output"));
  const schema = json.length > 1 ? { anyOf: json } : json[0];
  const entries = schema ? [...others, ["application/json", { schema }]] : others;
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}
