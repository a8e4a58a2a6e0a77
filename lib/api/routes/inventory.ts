import { z } from "zod";
import { INVENTORY_FORMATS, writeInventory } from "../../inventory/write-inventory.js";
import { assetFor, listAssets, MALFORMED } from "../assets/reach.js";
import { importFile } from "../assets/saving.js";
import { assetPath } from "../assets/shapes.js";
import { flag, LINK, linkTo, pageQuery } from "../paging.js";
import { Problem } from "../problem.js";
import { defineRoute, READ, WRITE } from "../route.js";

/** As base64 it still fits in a Lambda's request. */
const MAX_IMPORT_BYTES = 4 << 20;

const tag = "Import and export";
const TYPES = { csv: "text/csv", json: "application/json", jsonl: "application/jsonl" };

export const importReply = z.object({
  dry_run: z.boolean(),
  added: z.int(),
  updated: z.int(),
  unchanged: z.int(),
  warnings: z.array(z.string()),
  changes: z
    .array(
      z.object({
        system_name: z.string(),
        line: z.int(),
        change: z.enum(["added", "updated"]),
        fields: z.array(z.string()),
      }),
    )
    .describe("The first 1,000."),
});

const importAssets = defineRoute({
  method: "POST",
  path: "/api/v1/inventory/import",
  tag,
  summary: "Add or update every row of an inventory file, or none",
  access: WRITE,
  query: z.strictObject({
    dry_run: flag.describe("Check the file and say what would change."),
    encoding: z.string().max(40).optional().describe("The file's code page, where it is not Unicode."),
    date_order: z.enum(["dmy", "mdy"]).optional(),
  }),
  body: { contentTypes: [...Object.values(TYPES), "application/octet-stream"], maxBytes: MAX_IMPORT_BYTES },
  replies: {
    200: importReply,
  },
  async handle({ query, body, principal, actor, backend: { wiring } }) {
    const options = { dryRun: query.dry_run, encoding: query.encoding, dateOrder: query.date_order };
    return { status: 200, body: await importFile(body, options, { principal, actor, wiring }) };
  },
});

const exportAssets = defineRoute({
  method: "GET",
  path: "/api/v1/inventory/export",
  tag,
  summary: "The assets, as a file that can be imported",
  access: READ,
  query: pageQuery.extend({ format: z.enum(INVENTORY_FORMATS).default("csv") }),
  replies: { 200: Object.values(TYPES) },
  replyHeaders: { ...LINK, ...MALFORMED },
  async handle({ query: { format, ...page }, principal, request, backend }) {
    const { items, next, headers } = await listAssets(backend, principal, page);
    const file = {
      "content-type": `${TYPES[format]}; charset=utf-8`,
      "content-disposition": `attachment; filename="inventory.${format}"`,
    };
    return {
      status: 200,
      body: writeInventory(items, format),
      headers: { ...headers, ...file, ...linkTo(next, request) },
    };
  },
});

const CERTIFICATE_TYPES = {
  pem: "application/pem-certificate-chain",
  der: "application/pkix-cert",
  pkcs7: "application/x-pem-file",
  "pkcs7-der": "application/pkcs7-mime",
};

const exportCertificate = defineRoute({
  method: "GET",
  path: "/api/v1/assets/{system_name}/certificate",
  tag,
  summary: "The certificate that the asset's last rotation saw being served",
  access: READ,
  params: assetPath,
  query: z.strictObject({
    format: z.enum(["pem", "der", "pkcs7", "pkcs7-der"]).default("pem"),
    leaf: flag.describe("Without its issuers, as `der` always is."),
  }),
  replies: { 200: Object.values(CERTIFICATE_TYPES) },
  async handle({ params: { system_name }, query: { format, leaf }, principal, actor, backend }) {
    if (!(await assetFor(system_name, principal, backend.wiring)).certificate)
      throw new Problem(404, `${system_name} has no certificate that certwheel issued.`, { fix: "Rotate it." });
    const body = await backend
      .engine(actor)
      .exportCertificate(system_name, { format, chain: leaf ? false : undefined });
    return { status: 200, body, headers: { "content-type": CERTIFICATE_TYPES[format] } };
  },
});

export const inventoryRoutes = [importAssets, exportAssets, exportCertificate];
