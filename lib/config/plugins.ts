import { z } from "zod";
import { configFile } from "../runtime/settings.js";

export const pluginSettings = z.strictObject({
  path: configFile.describe("One ES module, which imports nothing but Node's own modules."),
  sha256: z.hash("sha256", { error: "must be the file's SHA-256: 64 hex digits" }).describe("Of that file."),
});
