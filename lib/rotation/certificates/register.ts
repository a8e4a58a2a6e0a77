import { createHash } from "node:crypto";
import type { Chain } from "../../x509/chain.js";
import type { CertificateRecords, Facts, Revocation } from "./records.js";
import { canonicalIssuer, canonicalSerial } from "./spelling.js";

/** Both in their canonical spelling. */
export interface IssuerAndSerial {
  readonly issuer: string;
  readonly serial: string;
}

/** An issuer's name may be longer than a key in DynamoDB. */
export function serialKey({ issuer, serial }: IssuerAndSerial): string {
  return `${serial} ${createHash("sha256").update(issuer).digest("hex").slice(0, 32)}`;
}

export function identityOf(certificate: IssuerAndSerial): IssuerAndSerial {
  const issuer = certificate.issuer.includes("=") ? canonicalIssuer(certificate.issuer) : certificate.issuer;
  return { issuer, serial: canonicalSerial(certificate.serial) };
}

export function factsOf(chain: Chain): Facts {
  const identity = identityOf(chain);
  return {
    ...identity,
    serial_key: serialKey(identity),
    names: chain.names,
    not_before: chain.notBefore.toISOString(),
    not_after: chain.notAfter.toISOString(),
  };
}

/** An asset's certificates belong to the device of its system name. `CSR ...` and `order ...` are no asset's. */
export function ownFacts(chain: Chain, orderedFor: string): Facts {
  return { ...factsOf(chain), device: orderedFor.includes(" ") ? undefined : orderedFor };
}

/** Makes the certificate known to look-ups. Safe to repeat. */
export async function register(fingerprint: string, facts: Facts, records: CertificateRecords): Promise<void> {
  const { issuer, serial, device } = facts;
  await Promise.all([
    records.serials.update(facts.serial_key, (known) =>
      known?.fingerprint ? known : { ...known, issuer, serial, fingerprint },
    ),
    records.certificates.update(fingerprint, (known) =>
      known && (known.device || !device) ? known : { ...facts, ...known, device },
    ),
  ]);
}

/** The earliest revocation stands, in whatever order they come. */
export async function noteRevocation(
  { issuer, serial }: IssuerAndSerial,
  revocation: Revocation,
  records: CertificateRecords,
): Promise<void> {
  const rank = ({ at, reason }: Revocation) => `${at} ${reason}`;
  await records.serials.update(serialKey({ issuer, serial }), (known) =>
    known?.revocation && rank(known.revocation) <= rank(revocation) ? known : { ...known, issuer, serial, revocation },
  );
}
