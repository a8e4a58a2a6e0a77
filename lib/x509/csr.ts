import { createPublicKey, type KeyObject, verify } from "node:crypto";
import { normaliseCertificateName, quoted, sameNames } from "../inventory/names.js";
import { CertwheelError, InputError, messageOf } from "../runtime/errors.js";
import { damagedCsr, requestIn } from "./csr-file.js";
import { DIGESTS, type Element, readDer, TAG } from "./der.js";
import { describeKey, KEY_TYPES, type KeyType, keyTypeOf } from "./key-type.js";
import { toPem } from "./pem.js";
import type { Subject } from "./subject.js";

export { MAX_CSR_BYTES } from "./csr-file.js";

export interface Csr {
  /** Written anew from `der`, so it holds nothing else that came with it. */
  readonly pem: string;
  readonly der: Buffer;
  /** The CN and the DNS subjectAltNames, normalised, each once. */
  readonly names: string[];
  readonly commonName: string | undefined;
  readonly keyType: KeyType | undefined;
  readonly publicKey: KeyObject;
}

const MOST_NAMES = 100;
const COMMON_NAME = "2.5.4.3";
const SUBJECT_ALT_NAME = "2.5.29.17";
const EXTENSION_REQUEST = "1.2.840.113549.1.9.14";
const DNS_NAME = 0x82;

const OTHER_NAMES: Readonly<Record<number, string>> = {
  129: "an e-mail address",
  134: "a URI",
  135: "an IP address",
  160: "a user principal or other name",
};

const REFUSED_SIGNATURES: Readonly<Record<string, string>> = {
  "1.2.840.113549.1.1.4": "MD5",
  "1.2.840.113549.1.1.5": "SHA-1",
  "1.3.14.3.2.29": "SHA-1",
  "1.2.840.10045.4.1": "SHA-1",
  "1.2.840.113549.1.1.14": "SHA-224",
  "1.2.840.10045.4.3.1": "SHA-224",
  "1.2.840.113549.1.1.10": "RSA-PSS",
};

/** Reads a CSR however it was saved, and refuses with an `InputError` what a CA would refuse after the order. */
export async function readCsr(input: Uint8Array | string): Promise<Csr> {
  const request = requestIn(input);
  const [info, algorithm, signature] = request.children;
  const [version, subject, keyInfo, attributes] = info?.children ?? [];
  if (!info || !subject || !keyInfo || version?.tag !== TAG.integer || signature?.tag !== TAG.bitString) {
    throw damagedCsr();
  }
  const publicKey = publicKeyOf(keyInfo);
  // A bit string opens with its count of unused bits.
  if (!verify(digestOf(algorithm), info.bytes, publicKey, signature.content.subarray(1))) {
    throw new InputError("the CSR's signature does not match its contents", {
      fix: "It was changed or damaged after it was made. Export it again.",
    });
  }
  const commonName = commonNameOf(subject);
  const names = [...new Set([...(commonName ? [commonName] : []), ...altNamesOf(attributes)])];
  if (names.length === 0) throw remake("the CSR names no host", "with the host's names as DNS subjectAltNames");
  if (names.length > MOST_NAMES) {
    throw remake(`the CSR has ${names.length} names, and CAs take ${MOST_NAMES} at most`, "with fewer names");
  }
  const der = request.bytes;
  return { pem: toPem("CERTIFICATE REQUEST", der), der, names, commonName, keyType: keyTypeOf(publicKey), publicKey };
}

/** Throws unless a device's CSR has exactly the names and the type of key that it was asked for. */
export function checkCsr(csr: Csr, subject: Subject): void {
  if (!sameNames(csr.names, subject.names)) {
    throw new CertwheelError(`the CSR is for ${csr.names.join(", ")}, but ${subject.names.join(", ")} was asked for`, {
      fix: "Check whether the device adds or drops names, and make the asset's names match what it can request.",
    });
  }
  if (csr.keyType !== subject.keyType) {
    throw new CertwheelError(`the CSR's key is ${describeKey(csr.publicKey)}, but ${subject.keyType} was asked for`, {
      fix: "Set the asset's key_type to one that the device can make.",
    });
  }
}

function publicKeyOf(keyInfo: Element): KeyObject {
  let key: KeyObject;
  try {
    key = createPublicKey({ key: keyInfo.bytes, format: "der", type: "spki" });
  } catch {
    throw remake("the CSR's public key cannot be read", "with an RSA or ECDSA key");
  }
  if (keyTypeOf(key)) return key;
  throw remake(`the CSR's key is ${describeKey(key)}, which CAs refuse`, `with one of ${KEY_TYPES.join(", ")}`);
}

function digestOf(algorithm: Element | undefined): string {
  const oid = algorithm?.children[0]?.text;
  if (oid === undefined || !/^[\d.]+$/.test(oid)) throw damagedCsr();
  const digest = DIGESTS[oid];
  if (digest) return digest;
  const name = REFUSED_SIGNATURES[oid] ?? `algorithm ${oid}`;
  throw remake(`the CSR is signed with ${name}, which CAs refuse`, "signed with SHA-256 (for RSA, PKCS#1 v1.5)");
}

function commonNameOf(subject: Element): string | undefined {
  const fields = subject.children.flatMap((set) => set.children).filter(is(COMMON_NAME));
  const names = new Set(fields.map((field) => hostName(field.children[1]?.text ?? "", "common name")));
  if (names.size > 1) throw remake("the CSR has several common names", "with one, and the rest as subjectAltNames");
  return [...names][0];
}

function altNamesOf(attributes: Element | undefined): string[] {
  const requests = attributes?.children.filter(is(EXTENSION_REQUEST)) ?? [];
  const extensions = requests.flatMap((request) => request.children[1]?.children[0]?.children ?? []);
  return extensions.filter(is(SUBJECT_ALT_NAME)).flatMap((extension) => {
    const value = extension.children.at(-1);
    const list = value && readDer(value.content);
    if (!list) throw damagedCsr();
    return list.children.map(({ tag, content }) => {
      if (tag === DNS_NAME) return hostName(content.toString(), "subjectAltName");
      const kind = OTHER_NAMES[tag] ?? "a name that is not a DNS name";
      throw remake(`the CSR's subjectAltName holds ${kind}, which DNS cannot prove`, "with DNS names only");
    });
  });
}

function hostName(text: string, field: string): string {
  let name: string;
  try {
    name = normaliseCertificateName(text);
  } catch (error) {
    throw remake(`the CSR's ${field} ${messageOf(error)}`, `with a fully qualified host name as its ${field}`);
  }
  // A CA compares the signed bytes with the order, forgiving nothing but case.
  if (name === text.toLowerCase()) return name;
  throw remake(`the CSR's ${field} ${quoted(text)} is not spelled as CAs require`, `with ${name}`);
}

function is(oid: string): (element: Element) => boolean {
  return (element) => element.children[0]?.text === oid;
}

function remake(message: string, how: string): InputError {
  return new InputError(message, { fix: `Make the CSR again ${how}.` });
}
