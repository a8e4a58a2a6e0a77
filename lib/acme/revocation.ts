import { CertwheelError } from "../runtime/errors.js";
import type { Chain } from "../x509/chain.js";
import type { AcmeAccount } from "./account.js";
import { isProblem } from "./problem.js";

/** RFC 8555 section 7.6, in the name of the account that ordered it: the certificate's own key is on the device. */
export async function revokeCertificate(account: AcmeAccount, { leaf }: Chain, reason: number, signal: AbortSignal) {
  const { revokeCert: url } = await account.transport.directory(signal);
  if (!url) {
    throw new CertwheelError("the CA's directory offers no revocation", {
      fix: "Revoke it in the CA's own console, then run `certwheel revoke --cancel`.",
    });
  }
  const payload = { certificate: leaf.raw.toString("base64url"), reason };
  const fix = "Only the account that ordered a certificate may revoke it, and a CA takes only some reasons.";
  try {
    await account.post({ what: "to revoke the certificate", url, payload, fix, signal });
  } catch (error) {
    if (!isProblem(error, "alreadyRevoked")) throw error;
  }
}
