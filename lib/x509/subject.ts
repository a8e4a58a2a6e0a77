import type { KeyType } from "./key-type.js";

/** What a device is asked to put in its CSR. */
export interface Subject {
  /** One of `names`. Absent when none fits the field's 64 characters. */
  readonly commonName?: string | undefined;
  /** Every name of the certificate, normalised. All go in the subjectAltName extension. */
  readonly names: readonly string[];
  readonly keyType: KeyType;
}

const LONGEST_COMMON_NAME = 64;

export function subjectFor(names: readonly string[], keyType: KeyType): Subject {
  return { commonName: names.find((name) => name.length <= LONGEST_COMMON_NAME), names, keyType };
}
