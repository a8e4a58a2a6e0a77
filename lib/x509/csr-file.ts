import { InputError } from "../runtime/errors.js";
import { decodeText } from "../runtime/text.js";
import { type Element, readDer, TAG } from "./der.js";
import { fromBase64, looksLikeDer, pemBlocks } from "./pem.js";

export const MAX_CSR_BYTES = 256 * 1024;

const MAKE_ONE = "Give the certificate signing request: it starts with -----BEGIN CERTIFICATE REQUEST-----.";
const KEEP_THE_KEY = "Keep the key on its device, and give only a CSR made from it: openssl req -new -key KEY.";

const OTHER_FILES = {
  privateKey: ["a private key", KEEP_THE_KEY],
  pkcs12: ["a PKCS#12 (PFX) key store", KEEP_THE_KEY],
  publicKey: ["a public key", MAKE_ONE],
  certificate: ["a certificate", MAKE_ONE],
  pkcs7: ["a PKCS#7 bundle or CMC request", "Give a PKCS#10 request. With certreq, set RequestType = PKCS10."],
  crl: ["a revocation list", MAKE_ONE],
  archive: ["an archive or office document", "Unpack it, or save the CSR in it as plain text."],
  pdf: ["a PDF document", "Save the CSR in it as plain text."],
} as const;
type OtherFile = keyof typeof OTHER_FILES;

const TEXT_MARKS: readonly (readonly [RegExp, OtherFile])[] = [
  [/BEGIN [A-Z0-9 ]{0,30}PRIVATE KEY|^PuTTY-User-Key-File/, "privateKey"],
  [/BEGIN (X509 |TRUSTED )?CERTIFICATE-/, "certificate"],
  [/BEGIN [A-Z0-9 ]{0,30}PUBLIC KEY|^(ssh-(rsa|ed25519)|ecdsa-sha2-\w+) /, "publicKey"],
  [/BEGIN (PKCS ?#?7|CMS)/, "pkcs7"],
  [/BEGIN PKCS12/, "pkcs12"],
  [/BEGIN X509 CRL/, "crl"],
  [/^%PDF-/, "pdf"],
  [/^\{\\rtf/, "archive"],
];

/** Finds the one request in a file, however it was saved. No error repeats any of the file, which may be a key. */
export function requestIn(input: Uint8Array | string): Element {
  if (input.length > MAX_CSR_BYTES) {
    throw new InputError(`this is larger than ${MAX_CSR_BYTES / 1024} KiB, which no CSR is`, { fix: MAKE_ONE });
  }
  const der = typeof input === "string" ? derInText(input) : derInBytes(input);
  const element = readDer(der);
  if (!element) throw damagedCsr();
  const other = kindOf(element);
  if (other) throw wrongFile(other);
  return element;
}

export function damagedCsr(): InputError {
  return new InputError("the CSR is damaged or cut short", {
    fix: "Export or copy it again, whole, from its BEGIN line to its END line.",
  });
}

function derInBytes(bytes: Uint8Array): Uint8Array {
  // A short sequence opens with "0" and a letter, but then its length gives it away.
  if (looksLikeDer(bytes) || (bytes[0] === TAG.sequence && bytes[1] === bytes.length - 2)) return bytes;
  if (/^(504b0304|1f8b|d0cf11e0)/.test(Buffer.from(bytes.subarray(0, 4)).toString("hex"))) throw wrongFile("archive");
  return derInText(decodeText(bytes).text);
}

function derInText(text: string): Uint8Array {
  if (text.trim() === "") throw new InputError("this is empty, not a CSR", { fix: MAKE_ONE });
  const [request, ...more] = pemBlocks(text).filter(({ label }) => /CERTIFICATE (SIGNING )?REQUEST$/.test(label));
  if (more.length > 0) {
    throw new InputError(`this holds ${more.length + 1} CSRs`, { fix: "Put each CSR in a file of its own." });
  }
  if (request?.der) return request.der;
  const other = TEXT_MARKS.find(([mark]) => mark.test(text))?.[1];
  if (request || (!other && text.includes("CERTIFICATE REQUEST-"))) throw damagedCsr();
  if (other) throw wrongFile(other);
  const bare = fromBase64(text);
  if (bare?.[0] === TAG.sequence) return bare;
  throw new InputError("this is not a CSR in PEM, DER or base64", { fix: MAKE_ONE });
}

/** Tells the usual DER files apart by the tags at their top. */
function kindOf({ children }: Element): OtherFile | undefined {
  const shape = (elements: readonly Element[]) => Buffer.from(elements.map(({ tag }) => tag)).toString("hex");
  const top = shape(children);
  if (/^0230(30)?$/.test(top)) return "pkcs12";
  if (top === "3003" || top === "0202") return "publicKey";
  if (top === "3004" || top.startsWith("02")) return "privateKey";
  if (top === "06a0") return "pkcs7";
  const signed = shape(children[0]?.children ?? []);
  if (/^(a0)?023030303030/.test(signed)) return "certificate";
  return /^(02)?30301[78]/.test(signed) ? "crl" : undefined;
}

function wrongFile(kind: OtherFile): InputError {
  const [what, fix] = OTHER_FILES[kind];
  return new InputError(`this is ${what}, not a CSR`, { fix });
}
