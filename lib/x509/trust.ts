import { X509Certificate } from "node:crypto";
import { rootCertificates } from "node:tls";

const parsed = new WeakMap<readonly string[], X509Certificate[]>();
/** Signatures that have been verified. Those between a CA's own certificates are the same in every chain. */
const signers = new WeakMap<X509Certificate, X509Certificate>();

export function signedBy(certificate: X509Certificate, issuer: X509Certificate): boolean {
  if (signers.get(certificate) === issuer) return true;
  const signed = certificate.checkIssued(issuer) && certificate.verify(issuer.publicKey);
  if (signed) signers.set(certificate, issuer);
  return signed;
}

/**
 * The certificates at which a chain may end. An intermediate that is listed beside its own root is left out: trusting
 * it would hide that a device does not serve it.
 */
export function trustAnchors(roots: readonly string[] = rootCertificates): X509Certificate[] {
  const known = parsed.get(roots);
  if (known) return known;
  const all = roots.map((pem) => new X509Certificate(pem));
  const anchors = all.filter((root) => root.subject === root.issuer || !all.some((other) => signedBy(root, other)));
  parsed.set(roots, anchors);
  return anchors;
}
