import { z } from "zod";
import { InputError, messageOf } from "../runtime/errors.js";
import { KEY_TYPES } from "../x509/key-type.js";
import { type Endpoint, formatAddress, isInstanceId, parseAddress, parseEndpoint } from "./address.js";
import { isWildcard, normaliseCertificateName, normaliseHostName, wildcardOver } from "./names.js";

export const MAX_NAMES = 100;

/** A string that `read` normalises, or refuses with its own message. */
export function normalised(read: (text: string) => string) {
  return z.string().transform((text, context) => {
    try {
      return read(text);
    } catch (error) {
      context.addIssue({ code: "custom", message: messageOf(error) });
      return z.NEVER;
    }
  });
}

const text = z
  .string()
  .trim()
  .min(1)
  .max(255)
  .regex(/^\P{Cc}*$/u, "must not hold control characters");
const address = normalised((typed) => formatAddress(parseAddress(typed)));
const certificateName = normalised(normaliseCertificateName);

/** Takes a fingerprint as browsers, OpenSSL and devices print it. */
function normaliseFingerprint(typed: string): string {
  const digits = typed.toLowerCase().replace(/^\s*sha-?256( fingerprint)?\s*[=:/]|[\s:]/g, "");
  if (!/^[0-9a-f]{64}$/.test(digits)) throw new InputError("must be a SHA-256 fingerprint: 64 hex digits");
  return digits;
}

/** Ottr's form of an instant: UTC with no zone. */
export function formatExpiration(instant: Date): string {
  return instant.toISOString().slice(0, 19);
}

const expiration = z.string().refine((value) => {
  const instant = new Date(`${value}Z`);
  return value === "None" || (!Number.isNaN(instant.getTime()) && formatExpiration(instant) === value);
}, "must be a UTC time such as 2027-03-21T05:00:00, or None");

/** An asset's fields, each alone. `assetSchema` adds the defaults and the rules that span fields. */
export const assetFields = z.strictObject({
  system_name: normalised(normaliseHostName).describe("Names the asset. Required."),
  common_name: certificateName.optional().describe("The certificate's first name. Default: `system_name`."),
  subject_alternative_name: z.array(certificateName).max(MAX_NAMES).default([]).describe("Its further names."),
  host_platform: text.describe("Routing key, such as `linux`. Required."),
  os_version: text.optional().describe("Routing key."),
  device_model: text.optional().describe("Routing key."),
  certificate_authority: text.optional().describe("Key in `certificate_authorities`. Default: the only one."),
  certificate_expiration: expiration.default("None").describe("UTC, as `2027-03-21T05:00:00`, or `None`."),
  certificate_validation: z
    .enum(["True", "False"])
    .default("True")
    .describe("`False` skips the check of an appliance's own TLS certificate until a rotation succeeds."),
  address: address.optional().describe("Where to manage it: `host[:port]`. Default: `system_name`."),
  verify_address: address
    .optional()
    .describe(
      "`host:port` where the certificate is served. Default: port 443 of the host of `address`, or of `system_name` if that is an instance id.",
    ),
  profile: text.optional().describe("Key in the config's `profiles`. Default: `host_platform`."),
  key_type: z.enum(KEY_TYPES).optional().describe("Default: the profile's, else `rsa2048`."),
  binding: text.optional().describe("What uses the certificate on an appliance. Default: its management interface."),
  group: text.optional().describe("Assets of one group, such as an HA pair, never rotate at the same time."),
  device_fingerprint: normalised(normaliseFingerprint)
    .optional()
    .describe("SHA-256 of an appliance's management certificate, where no root vouches for it."),
  ip_address: text.optional().describe("For search only."),
  data_center: text.optional().describe("For search only."),
  origin: text.optional().describe("For search only."),
});

export const assetSchema = assetFields.transform((fields, context) => {
  const refuse = (field: string, message: string) => {
    context.addIssue({ code: "custom", path: [field], message });
    return z.NEVER;
  };
  const { system_name, common_name = system_name, ...rest } = fields;
  if (!common_name.includes(".")) {
    return refuse("system_name", `"${system_name}" is not a fully qualified name, so the asset needs a common_name`);
  }
  const asset = {
    system_name,
    common_name,
    ...rest,
    subject_alternative_name: [...new Set(fields.subject_alternative_name)],
  };
  const names = namesOf(asset);
  if (names.length > MAX_NAMES) {
    return refuse("subject_alternative_name", `${names.length} names with the common name; the limit is ${MAX_NAMES}`);
  }
  const covered = names.find((name) => !isWildcard(name) && names.includes(wildcardOver(name)));
  if (covered) {
    return refuse(
      "subject_alternative_name",
      `${wildcardOver(covered)} already covers ${covered}, and CAs refuse an order for both; make the wildcard the common_name or drop one`,
    );
  }
  return asset;
});

export type AssetInput = z.input<typeof assetSchema>;
export type Asset = z.output<typeof assetSchema>;

/** Every name of the asset's certificate, the common name first. */
export function namesOf(asset: { common_name: string; subject_alternative_name: readonly string[] }): string[] {
  return [...new Set([asset.common_name, ...asset.subject_alternative_name])];
}

export function addressOf(asset: Asset): string {
  return asset.address ?? asset.system_name;
}

export function verifyEndpointOf(asset: Asset): Endpoint {
  const { host } = parseAddress(addressOf(asset));
  return parseEndpoint(asset.verify_address ?? (isInstanceId(host) ? asset.system_name : host), 443);
}

export function expiryOf(asset: Asset): Date | undefined {
  return asset.certificate_expiration === "None" ? undefined : new Date(`${asset.certificate_expiration}Z`);
}
