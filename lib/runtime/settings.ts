import { z } from "zod";

/** Where a secret is kept. The config never holds the secret itself. */
export const secretRef = z
  .string()
  .regex(
    /^(env|file|aws|vault):.+$/,
    "must be a reference to a secret: env:NAME, file:PATH, vault:NAME or aws:SECRET_ID#field",
  );

/** A file with no secret in it, relative to the config file. Read it through `Services.readFile`. */
export const configFile = z.string().min(1).meta({ format: "file-path" });

export const seconds = z.number().positive().max(86_400);
