import { CertwheelError, InputError } from "../runtime/errors.js";
import { parseChain } from "../x509/chain.js";
import { toPem } from "../x509/pem.js";
import type { Context } from "./context.js";

export interface ExportOptions {
  /** Default: `pem`. */
  readonly format?: "pem" | "der" | "pkcs7" | "pkcs7-der" | "pkcs12" | undefined;
  /** With its issuers. Default: yes, except as `der`, which holds one certificate. */
  readonly chain?: boolean | undefined;
  /** Required for `pkcs12`. */
  readonly password?: string | undefined;
}

/** The certificate that the asset's last rotation saw being served. */
export async function exportCertificate(
  typed: string,
  { format = "pem", chain: whole = format !== "der", password }: ExportOptions,
  { inventory, records }: Pick<Context, "inventory" | "records">,
): Promise<Buffer> {
  if (format === "der" && whole) {
    throw new InputError("DER holds one certificate, not a chain.", { fix: "Export the leaf, or use pkcs7-der." });
  }
  if ((format === "pkcs12") !== Boolean(password)) {
    throw new InputError(password ? "Only pkcs12 takes a password." : "A PKCS#12 trust store needs a password.", {
      fix: "Use --format pkcs12 with --password-stdin or --password-from env:NAME.",
    });
  }
  const [name = typed] = await inventory.resolve([typed]);
  const recorded = (await inventory.get(name))?.certificate;
  const issued = recorded && (await records.issued.get(recorded.fingerprint));
  if (!issued) {
    throw new CertwheelError(`The store holds no certificate of ${name}.`, { fix: `Run: certwheel rotate ${name}` });
  }
  const chain = parseChain(issued.chain);
  const certificates = whole ? chain.certificates : [chain.leaf];
  if (format === "pem") return Buffer.from(certificates.join(""));
  if (format === "der") return chain.leaf.raw;
  const { pkcs7Of, trustStoreOf } = await import("../x509/containers.js");
  if (password) return trustStoreOf(certificates, name, password);
  const der = pkcs7Of(certificates);
  return format === "pkcs7-der" ? der : Buffer.from(toPem("PKCS7", der));
}
