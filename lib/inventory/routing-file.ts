import { z } from "zod";
import { InputError, messageOf } from "../runtime/errors.js";
import { parseJsonFile } from "../runtime/json.js";
import { parseVersionRange, type VersionRange } from "./version-range.js";

const MAX_ROUTING_BYTES = 2 ** 20;

export interface Route {
  /** The key under `os`, as written. */
  readonly os: string;
  /** Absent when that key is a word, which matches only itself. */
  readonly versions: VersionRange | undefined;
  readonly models: readonly string[] | undefined;
  readonly authority: string;
  readonly rotator: string;
}

const name = z.string().trim().min(1);
const routeSchema = z.strictObject({
  certificate_authority: z.record(name, name),
  model: z.array(name).optional(),
  note: z.unknown().optional(),
});

const platformSchema = z.preprocess(
  (value) => (typeof value === "string" ? { os: { "*": { certificate_authority: { "*": value } } } } : value),
  z.strictObject({
    os: z.record(
      name,
      z.preprocess((value) => (Array.isArray(value) ? value : [value]), z.array(routeSchema)),
    ),
    note: z.unknown().optional(),
  }),
);

const fileSchema = z.strictObject({
  platform: z.record(name, platformSchema),
  note: z.unknown().optional(),
  // Ottr's. The config holds what they say.
  certificate_authorities: z.unknown().optional(),
  certificate_authority_organization: z.unknown().optional(),
  hosted_zones: z.unknown().optional(),
});

function routesOf(platform: string, { os }: z.output<typeof platformSchema>): Route[] {
  return Object.entries(os).flatMap(([key, entries]) => {
    try {
      const versions = /^(?!v\d)[a-z]/i.test(key) ? undefined : parseVersionRange(key);
      return entries.flatMap(({ certificate_authority, model: models }) =>
        Object.entries(certificate_authority).map(([authority, rotator]) => {
          return { os: key, versions, models, authority, rotator };
        }),
      );
    } catch (error) {
      throw new InputError(`platform.${platform}.os: ${messageOf(error)}`, { cause: error });
    }
  });
}

/** Each platform's routes, under its name as written. */
export function readRoutingFile(bytes: Uint8Array, source: string): Map<string, Route[]> {
  try {
    if (bytes.length > MAX_ROUTING_BYTES) throw new InputError("larger than the limit of 1 MiB");
    const { data, error } = fileSchema.safeParse(parseJsonFile(bytes));
    if (error) {
      const problems = error.issues.slice(0, 10).map(({ path, message }) => {
        const key = path.filter((step) => typeof step === "string").join(".");
        return key ? `${key}: ${message}` : message;
      });
      throw new InputError(problems.join("; "));
    }
    return new Map(Object.entries(data.platform).map(([platform, entry]) => [platform, routesOf(platform, entry)]));
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    throw new InputError(`${source}: ${error.message}`, {
      fix: "Correct the routing file; docs/routing.md gives its format.",
      cause: error,
    });
  }
}
