import { type BaseBlock, BaseStringBlock, Constructed, fromBER, ObjectIdentifier } from "asn1js";

/** One ASN.1 value. */
export interface Element {
  /** Its first byte, such as 0x30 for a sequence. */
  readonly tag: number;
  /** With its tag and length. */
  readonly bytes: Buffer;
  readonly content: Buffer;
  readonly children: readonly Element[];
  /** An object identifier in dotted form, or a string of any of ASN.1's kinds. */
  readonly text: string | undefined;
}

export const TAG = { integer: 0x02, bitString: 0x03, sequence: 0x30 } as const;

/** By signature algorithm: those that public CAs use and take. */
export const DIGESTS: Readonly<Record<string, string>> = {
  "1.2.840.113549.1.1.11": "sha256",
  "1.2.840.113549.1.1.12": "sha384",
  "1.2.840.113549.1.1.13": "sha512",
  "1.2.840.10045.4.3.2": "sha256",
  "1.2.840.10045.4.3.3": "sha384",
  "1.2.840.10045.4.3.4": "sha512",
};

/** The value that the bytes start with, or `undefined` if they are not ASN.1. */
export function readDer(bytes: Uint8Array): Element | undefined {
  try {
    const { offset, result } = fromBER(bytes);
    return offset === -1 ? undefined : elementOf(result);
  } catch {
    return undefined;
  }
}

function elementOf(block: BaseBlock): Element {
  const bytes = Buffer.from(block.valueBeforeDecodeView);
  return {
    tag: bytes[0] ?? 0,
    bytes,
    content: bytes.subarray(block.idBlock.blockLength + block.lenBlock.blockLength),
    children: block instanceof Constructed ? block.valueBlock.value.map(elementOf) : [],
    text: block instanceof ObjectIdentifier || block instanceof BaseStringBlock ? block.getValue() : undefined,
  };
}
