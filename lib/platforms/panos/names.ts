import { createHash, type X509Certificate } from "node:crypto";
import { literal } from "./xml.js";

export const DEVICE = "/config/devices/entry[@name='localhost.localdomain']";
export const SYSTEM = `${DEVICE}/deviceconfig/system`;
export const PROFILE = "ssl-tls-service-profile";
export const MANAGEMENT_CHOICE = `${SYSTEM}/${PROFILE}`;

/** Where a profile and its certificates live. */
export interface Scope {
  readonly xpath: string;
  readonly label: string;
  readonly vsys?: string;
}

export const SHARED: Scope = { xpath: "/config/shared", label: "shared" };
export const PANORAMA: Scope = { xpath: "/config/panorama", label: "Panorama's own config" };

export const entry = (name: string) => `entry[@name=${literal(name)}]`;
export const vsysScope = (vsys: string): Scope => ({ xpath: `${DEVICE}/vsys/${entry(vsys)}`, label: vsys, vsys });
export const certificatePath = (scope: Scope, name: string) => `${scope.xpath}/certificate/${entry(name)}`;
export const profilePath = (scope: Scope, name: string) => `${scope.xpath}/${PROFILE}/${entry(name)}`;

function digest(text: string, length: number): string {
  const hash = createHash("sha256").update(text).digest("hex");
  return BigInt(`0x${hash}`).toString(36).slice(-length);
}

/** With a staging id these come to 31 characters, the most that Panorama takes. */
export const prefixOf = (systemName: string) => `cw${digest(systemName, 5)}-`;
export const ownProfileOf = (systemName: string) => `${prefixOf(systemName)}management`;
export const issuerName = (scope: Scope, issuer: X509Certificate) =>
  `cw-ca-${digest(scope.xpath + issuer.fingerprint256, 20)}`;

export const isPairName = (name: string) => /^cw[0-9a-z]{5}-\d{8}[0-9a-z-]{15}$/.test(name);
export const isOwnProfileName = (name: string) => /^cw[0-9a-z]{5}-management$/.test(name);
