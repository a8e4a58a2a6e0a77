import type Database from "libsql";
import { z } from "zod";
import { earlierFacts, earlierRevocation } from "../../rotation/certificates/earlier.js";
import { serialKey } from "../../rotation/certificates/register.js";
import { ASSETS } from "../../rotation/store.js";

const NOW = "strftime('%Y-%m-%dT%H:%M:%fZ', 'now')";
/** Not `=`: SQLite would then plan each of the store's `collection = ?` again whenever it is bound. */
const indexed = (column: string) => `${column} IN ('certificates', 'serials')`;
const field = (table: string, path: string) => `json_extract(${table}.value, '$.${path}')`;
const joined = (table: string, collection: string, key: string) =>
  `LEFT JOIN documents AS ${table} ON ${table}.collection = '${collection}' AND ${table}.key = ${key}`;

const own = (part: string) =>
  `CASE WHEN ${field("c", "source")} IS NULL THEN coalesce(${field("i", `revocation.${part}`)},
     CASE WHEN NOT ${field("p", "replace")} THEN ${field("p", part)} END) END`;
const revocation = (part: string) =>
  `CASE WHEN ${own("at")} IS NULL OR ${field("s", "revocation.at")} <= ${own("at")}
     THEN ${field("s", `revocation.${part}`)} ELSE ${own(part)} END`;

/** The answers of lib/rotation/certificates/status.ts, in SQL that an old client can read too: no `->>`. */
const VIEW = `
  CREATE INDEX certificates_by_serial ON documents (collection, json_extract(value, '$.serial'))
  WHERE ${indexed("collection")};

  CREATE VIEW certificate_status
    (fingerprint, issuer, serial, status, not_before, not_after, device, source, revoked_at, revocation_reason) AS
  SELECT c.key, ${field("c", "issuer")}, ${field("c", "serial")},
    CASE WHEN ${revocation("at")} <= ${NOW} THEN 'revoked'
         WHEN ${field("c", "not_after")} < ${NOW} THEN 'expired'
         WHEN ${field("h", "held")} THEN 'held'
         WHEN ${field("c", "not_before")} > ${NOW} THEN 'not_yet_valid'
         ELSE 'valid' END,
    ${field("c", "not_before")}, ${field("c", "not_after")}, ${field("c", "device")}, ${field("c", "source")},
    ${revocation("at")}, ${revocation("reason")}
  FROM documents AS c
  ${joined("s", "serials", field("c", "serial_key"))}
  ${joined("i", "issued", "c.key")}
  ${joined("p", "revocations", "c.key")}
  ${joined("h", "holds", field("c", "device"))}
  WHERE c.collection = 'certificates' AND ${indexed("c.collection")}
  UNION ALL
  SELECT CAST(NULL AS TEXT), ${field("s", "issuer")}, ${field("s", "serial")}, 'revoked', NULL, NULL, NULL, NULL,
    ${field("s", "revocation.at")}, ${field("s", "revocation.reason")}
  FROM documents AS s
  WHERE s.collection = 'serials' AND ${indexed("s.collection")}
    AND ${field("s", "fingerprint")} IS NULL AND ${field("s", "revocation.at")} <= ${NOW}`;

const rowSchema = z.object({ key: z.string(), value: z.string() });

/** Format 2: the view, and the documents behind it for what had been issued until then. */
export function addStatusView(database: Database.Database): void {
  database.exec(VIEW);
  const page = database.prepare(
    "SELECT key, value FROM documents WHERE collection = ? AND key > ? AND json_valid(value) ORDER BY key LIMIT 500",
  );
  function* documentsOf(collection: string): Generator<[string, unknown]> {
    for (let after: string | undefined = ""; after !== undefined; ) {
      const rows: z.infer<typeof rowSchema>[] = page.all(collection, after).map((row) => rowSchema.parse(row));
      for (const { key, value } of rows) yield [key, JSON.parse(value)];
      after = rows.at(-1)?.key;
    }
  }
  const merge = database.prepare(
    `INSERT INTO documents (collection, key, revision, value) VALUES (?, ?, 'format-2', ?)
     ON CONFLICT DO UPDATE SET value = json_patch(excluded.value, value)`,
  );
  for (const [fingerprint, issued] of documentsOf("issued")) {
    const facts = earlierFacts(issued);
    if (!facts) continue;
    merge.run("certificates", fingerprint, JSON.stringify(facts));
    merge.run("serials", facts.serial_key, JSON.stringify({ issuer: facts.issuer, serial: facts.serial, fingerprint }));
  }
  for (const [, asset] of documentsOf(ASSETS)) {
    const revoked = earlierRevocation(asset);
    if (revoked) merge.run("serials", serialKey(revoked), JSON.stringify(revoked));
  }
}
