import { z } from "zod";
import { secretRef } from "../runtime/settings.js";

export type KeyPath = readonly (string | number)[];

/** A value in the config that names something outside it. */
export interface Reference {
  readonly kind: "file" | "secret";
  readonly path: KeyPath;
  readonly value: string;
}

type Shape = z.core.JSONSchema._JSONSchema;

const SECRET_PATTERN = z.toJSONSchema(secretRef).pattern;

function* walk(shape: Shape | undefined, value: unknown, path: KeyPath): Generator<Reference> {
  if (typeof shape !== "object") return;
  const fields = new Map(typeof value === "object" && value !== null ? Object.entries(value) : []);
  const otherVariant = Object.entries(shape.properties ?? {}).some(
    ([key, field]) =>
      typeof field === "object" && "const" in field && fields.has(key) && fields.get(key) !== field.const,
  );
  if (otherVariant) return;
  for (const variant of [shape.anyOf, shape.oneOf, shape.allOf].flat()) yield* walk(variant, value, path);
  if (typeof value === "string") {
    if (shape.format === "file-path") yield { kind: "file", path, value };
    if (shape.pattern === SECRET_PATTERN && secretRef.safeParse(value).success) yield { kind: "secret", path, value };
  } else if (Array.isArray(value)) {
    if (Array.isArray(shape.items)) return;
    for (const [index, item] of value.entries()) yield* walk(shape.items, item, [...path, index]);
  } else {
    for (const [key, field] of fields) {
      yield* walk(shape.properties?.[key] ?? shape.additionalProperties, field, [...path, key]);
    }
  }
}

/** Every `configFile` and `secretRef` in `value`. The schema says where they are, so a new setting needs no entry here. */
export function referencesIn(schema: z.ZodType, value: unknown, path: KeyPath = []): Reference[] {
  return [...walk(z.toJSONSchema(schema, { io: "input" }), value, path)];
}
