import { z } from "zod";
import { plainWords } from "../config/problems.js";
import { Problem } from "./problem.js";
import type { RawBody } from "./route.js";

const MAX_JSON_BYTES = 256 << 10;
const MAX_NESTING = 16;

export function parsed<T>(schema: z.ZodType<T>, value: unknown, where: string): T;
export function parsed(schema: z.ZodType | undefined, value: unknown, where: string): unknown;
export function parsed(schema: z.ZodType | undefined, value: unknown, where: string): unknown {
  if (!schema) return undefined;
  const result = schema.safeParse(value, { error: plainWords() });
  if (result.success) return result.data;
  const issues = result.error.issues.slice(0, 20).map((issue) => ({ ...issue, message: issue.message.slice(0, 300) }));
  const listed = issues.map(({ path, message }) => (path.length > 0 ? `${path.join(".")}: ${message}` : message));
  const errors = issues.flatMap((issue) => fieldsOf(issue).map((field) => ({ field, message: issue.message })));
  throw new Problem(400, `The ${where} is not valid: ${listed.join("; ")}`, { errors });
}

/** An unknown key is itself to blame. */
function fieldsOf(issue: z.core.$ZodIssue): string[] {
  const { path } = issue;
  if (issue.code !== "unrecognized_keys") return [path.join(".")];
  return issue.keys.slice(0, 20).map((key) => [...path, key.slice(0, 100)].join("."));
}

export async function readBody(request: Request, shape: z.ZodType | RawBody | undefined): Promise<unknown> {
  if (!shape) return undefined;
  if (!(shape instanceof z.ZodType)) return readBytes(request, shape.maxBytes);
  const bytes = await readBytes(request, MAX_JSON_BYTES);
  return parsed(shape, bytes.length === 0 ? undefined : parseJson(bytes), "body");
}

export function parseJson(bytes: Buffer): unknown {
  const text = bytes.toString().replace(/^\ufeff/, "");
  let depth = 0;
  for (const [token] of text.matchAll(/"(?:[^"\\]|\\[\s\S])*"?|[[\]{}]/g)) {
    if (token === "[" || token === "{") depth++;
    else if (token === "]" || token === "}") depth--;
    if (depth > MAX_NESTING) throw new Problem(400, `The body is nested more than ${MAX_NESTING} deep.`);
  }
  try {
    return JSON.parse(text);
  } catch {
    // The parser's own message quotes the text, which may hold a password.
    throw new Problem(400, "The body is not JSON.");
  }
}

async function readBytes(request: Request, maxBytes: number): Promise<Buffer> {
  const tooLarge = () =>
    new Problem(413, `The body is larger than the limit of ${maxBytes} bytes.`, { headers: { connection: "close" } });
  if (Number(request.headers.get("content-length")) > maxBytes) throw tooLarge();
  const reader = request.body?.getReader();
  const chunks: Uint8Array[] = [];
  const next = () =>
    reader?.read().catch(() => {
      throw new Problem(400, "The body was cut short.");
    });
  for (let size = 0, chunk = await next(); chunk?.value; chunk = await next()) {
    size += chunk.value.length;
    if (size > maxBytes) throw tooLarge();
    chunks.push(chunk.value);
  }
  return Buffer.concat(chunks);
}
