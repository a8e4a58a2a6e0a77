import { BlockList } from "node:net";
import { normaliseHostName, quoted } from "../inventory/names.js";
import { InputError } from "../runtime/errors.js";
import { ipVersion } from "../runtime/ip.js";

function familyOf(address: string): "ipv4" | "ipv6" {
  return ipVersion(address) === 6 ? "ipv6" : "ipv4";
}

/** Checks and normalises one entry of a credential's `hosts`: a name, a pattern, an IP address or a CIDR range. */
export function normaliseHostRule(text: string): string {
  const rule = text.trim().toLowerCase().replace(/\.$/, "");
  const [address = "", bits, ...rest] = rule.split("/");
  if (ipVersion(address)) {
    const widest = ipVersion(address) === 6 ? 128 : 32;
    if (rest.length === 0 && (bits === undefined || (/^\d+$/.test(bits) && Number(bits) <= widest))) return rule;
    throw new InputError(`${quoted(text)} is not a CIDR range`);
  }
  if (rule === "*") return rule;
  // Addresses and names never match each other's rules: 10.0.0.* would also cover 10.0.0.attacker.example.
  if (/^[\d.*]+$/.test(rule)) throw new InputError(`${quoted(text)} is not an address; write a range as 10.0.0.0/24`);
  if (!rule.includes("*")) return normaliseHostName(rule);
  if (/^[a-z0-9*.-]+$/.test(rule)) return rule;
  throw new InputError(`${quoted(text)} is not a name, a pattern such as *.example.com, or a CIDR range`);
}

/** A leading `*.` stands for one or more labels, any other `*` for part of one, and `*` alone for every host. */
export function matchesHost(rule: string, host: string): boolean {
  if (rule === "*") return true;
  const [address = "", bits] = rule.split("/");
  if (ipVersion(address) || ipVersion(host)) {
    if (!ipVersion(address) || !ipVersion(host)) return false;
    const range = new BlockList();
    if (bits === undefined) range.addAddress(address, familyOf(address));
    else range.addSubnet(address, Number(bits), familyOf(address));
    return range.check(host, familyOf(host));
  }
  const below = rule.startsWith("*.");
  const labels = (below ? rule.slice(2) : rule).replaceAll(".", "\\.").replace(/\*+/g, "[^.]*");
  return new RegExp(`^${below ? ".+\\." : ""}${labels}$`).test(host);
}
