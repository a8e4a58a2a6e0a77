import { z } from "zod";
import { assetFields, MAX_NAMES, normalised } from "../../inventory/asset.js";
import { normaliseHostName } from "../../inventory/names.js";
import { FIELD_NAMES } from "../../inventory/rows.js";
import { REASONS } from "../../rotation/lifecycle/reasons.js";
import { recordedCertificateSchema } from "../../rotation/records.js";
import { statusSchema } from "../../rotation/status.js";

export const systemName = normalised(normaliseHostName);
export const assetPath = z.object({ system_name: systemName.describe("The asset.") });

export const assetReply = assetFields
  .extend({
    system_name: z.string(),
    common_name: z.string(),
    subject_alternative_name: z.array(z.string()),
    address: z.string().optional(),
    verify_address: z.string().optional(),
    device_fingerprint: z.string().optional(),
    certificate: recordedCertificateSchema.optional(),
    imported_for: z.object({ names: z.array(z.string()), key_type: z.string().optional() }).optional(),
    status: statusSchema.optional(),
  })
  .meta({ id: "Asset" });

const cell = z.string().nullish();
const readOnly = z
  .unknown()
  .optional()
  .meta({ description: "Ignored, so that a reply can be sent back.", readOnly: true });
const cells = FIELD_NAMES.map((name) => [name, cell.describe(assetFields.shape[name].description ?? "")] as const);

/** Only the outline: the values are checked as a row of an imported file is. */
export const assetBody = z.strictObject({
  ...Object.fromEntries(cells),
  system_name: z.string().describe("Names the asset."),
  subject_alternative_name: z.array(z.string()).max(MAX_NAMES).nullish().describe("The certificate's further names."),
  certificate_validation: z.union([z.string(), z.boolean()]).nullish().describe("`True`, or, from an ADMIN, `False`."),
  certificate: readOnly,
  imported_for: readOnly,
  status: readOnly,
});

export const revocationState = z.object({
  status: z.enum(["scheduled", "pending", "revoked"]),
  fingerprint: z.string(),
  at: z.iso.datetime(),
  reason: z.enum(REASONS),
  replace: z.boolean().optional(),
});

/** A time with its zone. */
export const instant = z.iso
  .datetime({ offset: true })
  .transform((text) => new Date(text))
  .refine((date) => date.getUTCFullYear() <= 9999, "must be before the year 10000");
