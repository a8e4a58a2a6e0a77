import { matchesHost } from "../../config/hosts.js";
import { ipVersion } from "../../runtime/ip.js";

/** Some proxies add the port, and a dual-stack socket shows IPv4 inside IPv6. */
function bare(text: string): string {
  return text
    .trim()
    .replace(/^\[(.*)\](:\d+)?$|^([\d.]+):\d+$/, "$1$3")
    .replace(/^::ffff:(?=\d+\.)/i, "");
}

/** The nearest hop that is not a trusted proxy. Whatever lies beyond it, the caller could have written. */
export function callerAddress(peer: string, forwardedFor: () => string | null, proxies: readonly string[]): string {
  const isProxy = (address: string) => proxies.some((rule) => matchesHost(rule, address));
  let caller = bare(peer);
  if (!isProxy(caller)) return caller;
  for (const hop of (forwardedFor() ?? "").split(",").reverse().map(bare)) {
    if (!ipVersion(hop)) break;
    caller = hop;
    if (!isProxy(hop)) break;
  }
  return caller;
}
