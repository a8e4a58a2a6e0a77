import { isIPv4, isIPv6 } from "node:net";

/** As Node's `isIP`, whose pattern for IPv6 takes 10 ms to compile even when it is given a plain name. */
export function ipVersion(text: string): 0 | 4 | 6 {
  if (text.includes(":")) return /:.*:/.test(text) && isIPv6(text) ? 6 : 0;
  return isIPv4(text) ? 4 : 0;
}
