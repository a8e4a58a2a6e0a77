import { z } from "zod";

/** The keys of a zone whose `provider` is `plugin`. */
export const pluginZone = {
  type: "plugin",
  description: "A provider that a plugin adds",
  settings: z.strictObject({
    plugin: z.string().min(1).describe("Key in the config's `plugins`"),
    settings: z.record(z.string(), z.unknown()).default({}).describe("The plugin's own keys"),
  }),
};
