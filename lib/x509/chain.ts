import { X509Certificate } from "node:crypto";
import { sameNames } from "../inventory/names.js";
import { MINUTE } from "../runtime/clock.js";
import { CertwheelError, InputError } from "../runtime/errors.js";
import { decodeText } from "../runtime/text.js";
import type { Csr } from "./csr.js";
import { type KeyType, keyTypeOf } from "./key-type.js";
import { looksLikeDer, pemBlocks } from "./pem.js";
import { signedBy, trustAnchors } from "./trust.js";

/** A certificate and its issuers. The other fields describe the leaf. */
export interface Chain {
  /** Written anew from the certificates, so it holds nothing else that came with them. */
  readonly pem: string;
  /** Leaf first. */
  readonly certificates: X509Certificate[];
  readonly leaf: X509Certificate;
  /** SHA-256, lower-case hex, no colons. */
  readonly fingerprint: string;
  /** Lower-case hex. */
  readonly serial: string;
  readonly issuer: string;
  readonly notBefore: Date;
  readonly notAfter: Date;
  /** Its DNS subjectAltNames, in lower case. Clients ignore the CN, and so does this. */
  readonly names: string[];
  readonly keyType: KeyType | undefined;
}

const CLOCK_SKEW = 5 * MINUTE;
const SERVER_AUTH = "1.3.6.1.5.5.7.3.1";

export function parseChain(pem: string): Chain {
  const fix = "A chain is one or more PEM certificates, leaf first.";
  return chainOf(certificatesIn(pem, (why) => new CertwheelError(`the certificate chain ${why}`, { fix })));
}

export function chainOf(certificates: [X509Certificate, ...X509Certificate[]]): Chain {
  const [leaf] = certificates;
  return {
    pem: certificates.join(""),
    certificates,
    leaf,
    fingerprint: leaf.fingerprint256.replaceAll(":", "").toLowerCase(),
    serial: leaf.serialNumber.toLowerCase(),
    issuer: oneLine(leaf.issuer),
    notBefore: new Date(leaf.validFrom),
    notAfter: new Date(leaf.validTo),
    names: dnsNames(leaf),
    keyType: keyTypeOf(leaf.publicKey),
  };
}

/** Follows "a certificate" in a message. */
export function describeChain({ issuer, notAfter, fingerprint }: Chain): string {
  return `from ${issuer} that expires ${notAfter.toISOString().slice(0, 10)} (SHA-256 ${fingerprint.slice(0, 16)})`;
}

/** The certificates of a roots file, each as PEM. `source` names the file in errors. */
export function parseRoots(bytes: Uint8Array, source: string): string[] {
  const fix = "Give a file of CA certificates, as PEM or DER.";
  const refuse = (why: string) => new InputError(`${source} ${why}`, { fix });
  if (!looksLikeDer(bytes)) return certificatesIn(decodeText(bytes).text, refuse).map(String);
  const certificate = readCertificate(bytes);
  if (!certificate) throw refuse("is binary, but not a DER certificate");
  return [certificate.toString()];
}

/** Throws unless the chain is for this CSR, and a client that trusts `roots` (default: Node's) would accept it. */
export function checkChain(chain: Chain, csr: Csr, roots: readonly string[] | undefined, now: number): void {
  if (!chain.leaf.publicKey.equals(csr.publicKey)) throw unusable("the certificate is not for the key of the CSR");
  if (!sameNames(chain.names, csr.names)) {
    throw unusable(`the certificate is for ${chain.names.join(", ") || "no DNS name"}, not ${csr.names.join(", ")}`);
  }
  chain.certificates.forEach((certificate, index) => {
    const issuer = chain.certificates[index + 1];
    if (!issuer) return;
    if (!issuer.ca) throw unusable(`${titleOf(issuer)} is in the chain as an issuer, but is not a CA`);
    if (!signedBy(certificate, issuer)) {
      throw unusable(`${titleOf(certificate)} is not signed by the next in the chain, ${titleOf(issuer)}`);
    }
  });
  checkPath(chain, roots, now);
}

/** Stops at the first trusted root, as clients do: a cross-signature beyond it may even have expired. */
function checkPath(chain: Chain, roots: readonly string[] | undefined, now: number): void {
  const anchors = trustAnchors(roots).filter((root) => Date.parse(root.validTo) > now);
  for (const certificate of chain.certificates) {
    checkDates(certificate, now);
    // Node's `keyUsage` holds the extended usages, and is undefined when they are not limited.
    if (certificate.keyUsage?.includes(SERVER_AUTH) === false) {
      throw unusable(`${titleOf(certificate)} may not be used for TLS servers (no serverAuth)`);
    }
    if (anchors.some((root) => signedBy(certificate, root))) return;
  }
  const top = oneLine((chain.certificates.at(-1) ?? chain.leaf).issuer);
  throw new CertwheelError(
    `the chain leads to "${top}", which is not a valid root among ${roots ? "the CA's roots" : "Node's own"}`,
    { fix: `Set "roots" of this certificate authority to a file that holds its current root certificate.` },
  );
}

function checkDates(certificate: X509Certificate, now: number): void {
  const [from, to] = [new Date(certificate.validFrom), new Date(certificate.validTo)];
  const refuse = (why: string, date: Date) =>
    new CertwheelError(`${titleOf(certificate)} ${why} ${date.toISOString()}`, {
      fix: `Check this machine's clock, which says ${new Date(now).toISOString()}.`,
    });
  if (from.getTime() > now + CLOCK_SKEW) throw refuse("is not valid until", from);
  if (to.getTime() <= now) throw refuse("expired at", to);
}

function unusable(message: string): CertwheelError {
  return new CertwheelError(message, { fix: "Check the CA's template or profile, then order again." });
}

function certificatesIn(text: string, refuse: (why: string) => Error): [X509Certificate, ...X509Certificate[]] {
  const blocks = pemBlocks(text).filter(({ label }) => /^(X509 |TRUSTED )?CERTIFICATE$/.test(label));
  const [first, ...rest] = blocks.map(({ der }, index) => {
    const certificate = der && (index === 0 ? readCertificate(der) : readIssuer(der));
    if (!certificate) throw refuse(`is damaged: certificate ${index + 1} cannot be read`);
    return certificate;
  });
  if (!first) throw refuse("holds no certificate");
  return [first, ...rest];
}

/** A fleet's chains share a few issuers, and OpenSSL takes a third of a millisecond to read each. */
const issuers = new Map<string, X509Certificate | undefined>();

function readIssuer(der: Buffer): X509Certificate | undefined {
  const key = der.toString("latin1");
  if (issuers.size > 200) issuers.clear();
  if (!issuers.has(key)) issuers.set(key, readCertificate(der));
  return issuers.get(key);
}

function readCertificate(der: Uint8Array): X509Certificate | undefined {
  try {
    return new X509Certificate(der);
  } catch {
    return undefined;
  }
}

function dnsNames({ subjectAltName = "" }: X509Certificate): string[] {
  // Node escapes any comma inside a value, so the separator is safe to split at.
  const entries = subjectAltName.split(", ").filter((entry) => entry.startsWith("DNS:"));
  return [...new Set(entries.map((entry) => entry.slice(4).toLowerCase()))];
}

function titleOf(certificate: X509Certificate): string {
  return `the certificate "${oneLine(certificate.subject) || dnsNames(certificate).join(", ")}"`;
}

/** Despite its types, Node gives `undefined` for an empty name, as certificates without a CN have. */
function oneLine(name: string | undefined): string {
  return name?.split("\n").join(", ") ?? "";
}
