import type { X509Certificate } from "node:crypto";

/** Subject and issuer must both match, since a vendor's own web sites carry its name too. */
const FACTORY_NAMES: Readonly<Record<string, readonly RegExp[]>> = {
  // The common name is the serial number, or localhost in old releases.
  panos: [/^O=Palo Alto Networks$/m, /^CN=[^.\n]+$/m],
  f5: [/^O=MyCompany$/m, /^L=Seattle$/m],
  lighthouse: [/^O=Opengear/im, /lighthouse/i],
};

/** The `host_platform` that made this certificate for itself, if its names give that away. */
export function platformOf({ subject = "", issuer = "" }: X509Certificate): string | undefined {
  const matches = (patterns: readonly RegExp[]) => patterns.every((part) => part.test(subject) && part.test(issuer));
  return Object.entries(FACTORY_NAMES).find(([, patterns]) => matches(patterns))?.[0];
}
