import { z } from "zod";
import { secretRef } from "../runtime/settings.js";

export const kmsKeyArn = z
  .string()
  .regex(/^arn:aws[a-z-]*:kms:[a-z0-9-]+:\d{12}:key\/[\w-]+$/, "must be the ARN of a KMS key, not of an alias");

const masterKeySettings = z.discriminatedUnion("type", [
  z.strictObject({
    type: z.literal("passphrase"),
    passphrase: secretRef
      .refine((reference) => !reference.startsWith("vault:"), "cannot be kept in the vault that it unlocks")
      .describe("A reference to the passphrase."),
  }),
  z.strictObject({
    type: z.literal("file"),
    // Not a configFile: those are built into a deployment's images.
    path: z.string().min(1).describe("A file of at least 32 random bytes, relative to the config file."),
  }),
  z.strictObject({
    type: z.literal("kms"),
    key_arn: kmsKeyArn.describe("A symmetric key of AWS KMS."),
  }),
]);

export const vaultSettings = z.strictObject({
  master_key: masterKeySettings.describe("What the vault's data keys are encrypted under."),
  previous: masterKeySettings.optional().describe("The master key that `vault rotate-key` is to replace."),
  rotate_every_days: z.int().min(1).max(3653).optional().describe("`run` replaces a data key that is this old."),
});
