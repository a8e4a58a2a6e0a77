import { z } from "zod";
import { platforms } from "../platforms/registry.js";
import { profileKeys } from "./profile.js";
import { configKeys } from "./schema.js";

/** The config's JSON Schema, for editors. */
export function configJsonSchema(): Record<string, unknown> {
  const profile = z.union(platforms.map(({ settings }) => z.strictObject({ ...profileKeys.shape, ...settings.shape })));
  const profiles = z
    .record(z.string(), profile.or(profileKeys.required({ plugin: true }).loose()))
    .optional()
    .describe(configKeys.shape.profiles.description ?? "");
  const schema = configKeys.extend({ profiles }).meta({ title: "certwheel config" });
  return z.toJSONSchema(schema, { io: "input", target: "draft-7" });
}
