import { z } from "zod";
import { configFile, secretRef } from "../../runtime/settings.js";
import { isSafeForSecrets } from "../loopback.js";

export const webhookSettings = z.strictObject({
  type: z.literal("webhook").describe("Posts the digest as signed JSON"),
  url: z
    .union([secretRef, z.string().refine(isSafeForSecrets, "must be an https:// URL, or a reference to a secret")])
    .describe("Where to post, or a reference to a secret that holds the URL"),
  secret: secretRef.describe("The signing key: whsec_ and the base64 of at least 24 random bytes"),
  roots: configFile.optional().describe("CA certificates to trust for the URL. Default: Node's roots"),
});
export type WebhookSettings = z.output<typeof webhookSettings>;
