import { z } from "zod";
import { type Asset, assetSchema, expiryOf, formatExpiration, namesOf } from "../inventory/asset.js";
import { sameNames } from "../inventory/names.js";
import { KEY_TYPES } from "../x509/key-type.js";
import { certificateRecordsIn } from "./certificates/records.js";
import { Collection } from "./collection.js";
import { REASONS } from "./lifecycle/reasons.js";
import { failureSchema, rollbackSchema, STAGES, type Stage } from "./outcome.js";
import { statusSchema } from "./status.js";
import type { Store } from "./store.js";

const instant = z.iso.datetime();

/** The certificate that a rotation saw being served. */
export const recordedCertificateSchema = z.object({
  fingerprint: z.string(),
  serial: z.string(),
  issuer: z.string(),
  not_before: instant,
  not_after: instant,
  names: z.array(z.string()),
  key_type: z.enum(KEY_TYPES),
  certificate_authority: z.string(),
  /** What its key is called on the device. */
  staging: z.string(),
});
export type RecordedCertificate = z.infer<typeof recordedCertificateSchema>;

/** What an asset asked for when its expiry was imported. Kept only while it asks for something else. */
const importedForSchema = z.object({ names: z.array(z.string()), key_type: z.enum(KEY_TYPES).optional() });

/** An asset as the inventory keeps it: Ottr's item, with what rotations have recorded beside it. */
export const trackedAssetSchema = z
  .looseObject({
    certificate: recordedCertificateSchema.optional(),
    imported_for: importedForSchema.optional(),
    status: statusSchema.optional(),
  })
  .transform(({ certificate, imported_for, status, ...fields }, context) => {
    const asset = assetSchema.safeParse(fields);
    if (asset.success)
      return {
        ...asset.data,
        ...(certificate && { certificate }),
        ...(imported_for && { imported_for }),
        ...(status && { status }),
      };
    for (const { path, message } of asset.error.issues) context.addIssue({ code: "custom", path, message });
    return z.NEVER;
  });
export type TrackedAsset = z.output<typeof trackedAssetSchema>;

/** How far an asset's next certificate has got. It is written after each step, and outlives a failed attempt. */
export const progressSchema = z.object({
  /** What the new key and chain are called on the device. */
  staging: z.string(),
  /** The asset as it was, so that the work can be undone even after the inventory has changed. */
  asset: assetSchema,
  platform: z.string(),
  device: z.string(),
  cluster: z.string().optional(),
  /** The CA that has the order, once there is one. */
  certificate_authority: z.string(),
  names: z.array(z.string()),
  key_type: z.enum(KEY_TYPES),
  /** Until `switching`, nothing live has been touched. */
  phase: z.enum(["staging", "switching", "rolling_back"]),
  csr: z.string().optional(),
  /** Once `finalizing`, a certificate may exist even though no chain is stored. */
  order: z.object({ url: z.string(), finalizing: z.boolean() }).optional(),
  chain: z.string().optional(),
  /** The fingerprint that was served before the switch. */
  previous: z.string().optional(),
  notes: z.record(z.string(), z.string()),
});
export type Progress = z.infer<typeof progressSchema>;
export const PROGRESS = "progress";

/** The stage that follows the last step that was stored, if one was. */
export function stageAfter(progress: Progress | undefined): Stage | undefined {
  if (!progress) return undefined;
  if (progress.phase !== "staging") return progress.phase === "switching" ? "activate" : "rollback";
  return progress.chain ? "install" : progress.csr ? "issue" : "request";
}

export const attemptSchema = z.object({
  id: z.string(),
  system_name: z.string(),
  run: z.string(),
  /** Why it was started. */
  reason: z.string(),
  /** `interrupted`: its process died, or lost its lease, before it could store a result. */
  status: z.enum(["running", "rotated", "failed", "deferred", "interrupted"]),
  started_at: instant,
  finished_at: instant.optional(),
  stages: z.array(z.object({ stage: z.enum(STAGES), ms: z.number() })),
  error: failureSchema.optional(),
  rollback: rollbackSchema.optional(),
  warnings: z.array(z.string()),
  fingerprint: z.string().optional(),
  expires: z.string().optional(),
  certificate_authority: z.string(),
});
export type AttemptRecord = z.infer<typeof attemptSchema>;

const issuedSchema = z.object({
  chain: z.string(),
  certificate_authority: z.string(),
  /** The asset or CSR that it was ordered for. */
  ordered_for: z.string(),
  revocation: z.object({ at: instant, reason: z.enum(REASONS) }).optional(),
});

/** A revocation that has been asked for, and that the CA has not yet confirmed. */
const pendingRevocationSchema = z.object({
  system_name: z.string(),
  fingerprint: z.string(),
  reason: z.enum(REASONS),
  /** Not before this. */
  at: instant,
  /** Not before the asset is seen to serve another certificate. */
  replace: z.boolean(),
  /** The request may have reached the CA. */
  tried: z.boolean(),
});
export type PendingRevocation = z.infer<typeof pendingRevocationSchema>;

/** TXT values that may be in DNS. They are noted before they are written, so that any process can remove them. */
const publishedSchema = z.object({ values: z.array(z.object({ name: z.string(), value: z.string() })) });

/** A TXT value that a person has been asked to create. */
export const manualRecordSchema = z.object({
  name: z.string(),
  value: z.string(),
  zone: z.string(),
  /** The asset or CSR that it is for. */
  ordered_for: z.string(),
  /** When the wait for it ends. */
  deadline: instant,
});
export type ManualRecord = z.infer<typeof manualRecordSchema>;

export const zoneHealthSchema = z.object({
  /** When a value was last written and seen. */
  last_success: instant.optional(),
  last_error: z.object({ at: instant, message: z.string(), fix: z.string().optional() }).optional(),
});
export type ZoneHealth = z.infer<typeof zoneHealthSchema>;

const accountSchema = z.object({
  key: z.string().optional(),
  url: z.string().optional(),
  /** The key has been encrypted, but its plain text may still be in the store's files. */
  lingering: z.boolean().optional(),
});

const leaseSchema = z.object({
  holder: z.string(),
  expires: z.number(),
  /** Set where the store is local: which process, in which set of process ids. */
  process: z.object({ machine: z.string(), pid: z.number() }).optional(),
});
export type LeaseRecord = z.infer<typeof leaseSchema>;

const loginVerdictSchema = z.object({
  run: z.string(),
  rejected: z.object({ message: z.string(), fix: z.string().optional() }).optional(),
});
export type LoginVerdict = z.infer<typeof loginVerdictSchema>;

/** How the switches of a profile or a group have gone in one run. */
const rolloutSchema = z.object({
  /** In a row. */
  successes: z.number(),
  failed: z.array(z.string()),
  /** Why no more may switch. */
  stopped: z.string().optional(),
  expires_at: z.number(),
});
export type Rollout = z.infer<typeof rolloutSchema>;

/** Everything beside the inventory that the engine stores. */
export function recordsIn(store: Store) {
  return {
    /** By system name. */
    progress: new Collection(store, PROGRESS, progressSchema),
    /** By attempt id, which sorts by time. */
    attempts: (systemName: string) => new Collection(store, `attempts/${systemName}`, attemptSchema),
    /** By system name: noted before an attempt enters the history, and until its result is there. */
    running: new Collection(store, "running", z.object({ attempt: z.string() })),
    /** By the leaf's fingerprint. */
    issued: new Collection(store, "issued", issuedSchema),
    /** By the leaf's fingerprint. */
    revocations: new Collection(store, "revocations", pendingRevocationSchema),
    /** By what they were ordered for. */
    published: new Collection(store, "published", publishedSchema),
    /** By name and value. */
    manual: new Collection(store, "manual", manualRecordSchema),
    /** By the zone's name. */
    zones: new Collection(store, "zones", zoneHealthSchema),
    /** By directory URL. */
    accounts: new Collection(store, "accounts", accountSchema),
    leases: new Collection(store, "leases", leaseSchema),
    /** By credential: whether its password was taken in each of the last runs. */
    logins: new Collection(store, "logins", z.object({ verdicts: z.array(loginVerdictSchema) })),
    /** By system name: the leaves that were last installed, or are being installed, at this address. */
    installed: (device: string) =>
      new Collection(store, `installed/${device}`, z.object({ fingerprints: z.array(z.string()) })),
    /** By run, and profile or group. */
    rollouts: new Collection(store, "rollouts", rolloutSchema),
    /** By CA: the last run that found it to be down. */
    outages: new Collection(
      store,
      "outages",
      z.object({ run: z.string(), message: z.string(), fix: z.string().optional() }),
    ),
    /** By bucket: when it will be full again. */
    budgets: (directory: string) => new Collection(store, `budgets/${directory}`, z.object({ full_at: z.number() })),
    /** The CA's Retry-After, for `all` or for one set of names. */
    waits: (directory: string) =>
      new Collection(store, `waits/${directory}`, z.object({ until: z.number(), message: z.string() })),
    pins: new Collection(store, "pins", z.object({ value: z.string() })),
    ...certificateRecordsIn(store),
  };
}
export type Records = ReturnType<typeof recordsIn>;

/** The asset without what rotations have recorded. */
export function inventoryFields({ certificate: _, imported_for: __, status: ___, ...asset }: TrackedAsset): Asset {
  return asset;
}

/** Of its status only a pause outlasts the old certificate. */
export function withCertificate(asset: TrackedAsset, certificate: RecordedCertificate): TrackedAsset {
  const certificate_expiration = formatExpiration(new Date(certificate.not_after));
  const paused = asset.status?.paused;
  return { ...inventoryFields(asset), certificate_expiration, certificate, ...(paused && { status: { paused } }) };
}

/** The asset with an operator's new fields, and still with what is known of the certificate that it serves. */
export function withFields(existing: TrackedAsset, fields: Asset): TrackedAsset {
  const { observed, ...rest } = existing.status ?? {};
  // What was seen at one address says nothing of another.
  const moved = fields.address !== existing.address || fields.verify_address !== existing.verify_address;
  return {
    ...withKnownExpiry(existing, fields),
    ...(existing.status && { status: moved && observed ? rest : existing.status }),
  };
}

function withKnownExpiry(existing: TrackedAsset, fields: Asset): TrackedAsset {
  if (existing.certificate) return withCertificate(fields, existing.certificate);
  if (!expiryOf(fields) || fields.certificate_expiration !== existing.certificate_expiration) return fields;
  const before = existing.imported_for ?? {
    names: [...namesOf(existing)],
    ...(existing.key_type && { key_type: existing.key_type }),
  };
  const same = sameNames(before.names, namesOf(fields)) && before.key_type === fields.key_type;
  return same ? fields : { ...fields, imported_for: before };
}
