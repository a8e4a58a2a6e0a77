import { randomBytes } from "node:crypto";
import type Database from "libsql";
import { z } from "zod";
import { inventoryFields, trackedAssetSchema, withFields } from "../../rotation/records.js";
import { ASSETS } from "../../rotation/store.js";
import { CertwheelError } from "../../runtime/errors.js";

/** Work in hand. What a backup holds of it has since been finished, undone or called off. */
const IN_HAND = "collection IN ('leases', 'progress', 'running', 'rollouts', 'revocations')";
/** What has happened at devices, CAs and DNS, which no restore takes back; and the vault's keys, old and new. */
const HAPPENED = `collection IN ('issued', 'published', 'certificates', 'serials', 'holds', 'orders', 'open-orders',
  'orders-by-time', 'run-log', 'vault-keys')
  OR substr(collection, 1, instr(collection, '/')) IN ('attempts/', 'audit/', 'installed/', 'budgets/', 'waits/')`;

/** Users and tokens. A restore must not let anyone back in, so the backup's are taken only if the store has no user. */
const IDENTITY = "collection LIKE 'identity/%'";

export interface Merged {
  /** Assets that keep the certificate that they have been given since the backup. */
  readonly rotatedSince: readonly string[];
  /** Assets that were in the middle of a rotation in the backup. That progress is not restored. */
  readonly unfinished: readonly string[];
  /** How many scheduled revocations of the backup are not in the store. */
  readonly revocationsDropped: number;
}

const keyed = z.object({ key: z.string() });
const pair = keyed.extend({ present: z.string(), saved: z.string() });
const lease = keyed.extend({ holder: z.string() });

export function refuseLiveLeases(database: Database.Database, now: number): void {
  const live = database.prepare(
    `SELECT key, value ->> 'holder' AS holder FROM main.documents
     WHERE CASE WHEN collection = 'leases' AND json_valid(value) THEN value ->> 'expires' > ? END LIMIT 1`,
  );
  for (const { key, holder } of live.all(now).map((row) => lease.parse(row))) {
    throw new CertwheelError(`A run is going: the ${key} is in use by ${holder}. Nothing was changed.`, {
      fix: "Restore once it has ended. The leases of a process that died expire after lease_seconds.",
    });
  }
}

/** Call it inside a transaction, with the backup attached as `backup`. */
export function mergeBackup(database: Database.Database): Merged {
  const missing = database.prepare(
    `SELECT key FROM backup.documents WHERE collection = ?1
     AND key NOT IN (SELECT key FROM main.documents WHERE collection = ?1)`,
  );
  const missingIn = (collection: string) => missing.all(collection).map((row) => keyed.parse(row).key);
  const rotatedSince = carryCertificates(database);
  const unfinished = missingIn("progress").filter((name) => !rotatedSince.includes(name));
  const revocationsDropped = missingIn("revocations").length;
  // Either copy of a data key may be the one that the master key opens.
  database.exec(`
    INSERT INTO main.documents (collection, key, revision, value)
    SELECT collection, key || '~${randomBytes(4).toString("hex")}', saved.revision, saved.value
    FROM backup.documents AS saved JOIN main.documents AS present USING (collection, key)
    WHERE collection = 'vault-keys' AND saved.value != present.value`);
  // New revisions, so that no write which began before the restore can land after it.
  database.exec(`
    DELETE FROM main.documents WHERE collection = 'leases' OR NOT json_valid(value) OR NOT (
      ${IN_HAND} OR ${HAPPENED} OR ${IDENTITY} OR collection = 'accounts'
      OR collection = '${ASSETS}' AND key IN (SELECT key FROM main.documents WHERE collection = 'progress'));
    INSERT OR IGNORE INTO main.documents SELECT * FROM backup.documents WHERE ${HAPPENED};
    INSERT OR REPLACE INTO main.documents SELECT * FROM backup.documents WHERE NOT (${IN_HAND} OR ${HAPPENED} OR ${IDENTITY});
    INSERT OR REPLACE INTO main.documents SELECT * FROM backup.documents WHERE ${IDENTITY}
      AND NOT EXISTS (SELECT 1 FROM main.documents WHERE collection = 'identity/accounts');
    UPDATE main.documents SET revision = '${randomBytes(6).toString("base64url")}.' || rowid`);
  return { rotatedSince, unfinished, revocationsDropped };
}

/** Gives the backup's assets what the store knows of their certificates, unless the backup's are the later ones. */
function carryCertificates(database: Database.Database): string[] {
  const pairs = database.prepare(
    `SELECT key, present.value AS present, saved.value AS saved
     FROM main.documents AS present JOIN backup.documents AS saved USING (collection, key)
     WHERE collection = ? AND present.value != saved.value AND json_valid(present.value)`,
  );
  const update = database.prepare("UPDATE backup.documents SET value = ? WHERE collection = ? AND key = ?");
  const dropProgress = database.prepare("DELETE FROM main.documents WHERE collection = 'progress' AND key = ?");
  const rotated: string[] = [];
  for (const row of pairs.all(ASSETS).map((each) => pair.parse(each))) {
    const [present, saved] = [row.present, row.saved].map(
      (text) => trackedAssetSchema.safeParse(JSON.parse(text)).data,
    );
    if (!present || !saved) continue;
    if ((present.certificate?.not_before ?? "") < (saved.certificate?.not_before ?? "")) dropProgress.run(row.key);
    else if (present.certificate) {
      const merged = withFields(present, { ...inventoryFields(saved), certificate_validation: "True" });
      const status = { ...merged.status, paused: saved.status?.paused };
      const same = present.certificate.fingerprint === saved.certificate?.fingerprint;
      const validation = same ? { certificate_validation: saved.certificate_validation } : {};
      update.run(JSON.stringify({ ...merged, ...validation, status }), ASSETS, row.key);
      if (!same) rotated.push(row.key);
    }
  }
  return rotated;
}
