import { InputError } from "../runtime/errors.js";
import { ipVersion } from "../runtime/ip.js";
import { normaliseHostName, quoted } from "./names.js";

export interface Address {
  /** A name, an IP address (IPv6 without brackets) or an SSM instance id. */
  readonly host: string;
  readonly port: number | undefined;
}

export interface Endpoint extends Address {
  readonly port: number;
}

/** Reads `host`, `host:port`, a bare IPv6 address or `[IPv6]:port`. */
export function parseAddress(text: string): Address {
  const typed = text.trim();
  if (ipVersion(typed) === 6) return { host: typed.toLowerCase(), port: undefined };
  const [, bracketed, bare, digits] = /^(?:\[([^\]]+)\]|([^:]+))(?::(\d+))?$/.exec(typed) ?? [];
  const host = bracketed ?? bare;
  if (host === undefined || (bracketed !== undefined && ipVersion(bracketed) !== 6)) {
    throw new InputError(`${quoted(text)} is not host or host:port`);
  }
  const port = digits === undefined ? undefined : Number(digits);
  if (port !== undefined && (port < 1 || port > 65_535)) {
    throw new InputError(`${quoted(text)} has a port outside 1 to 65535`);
  }
  return { host: ipVersion(host) ? host.toLowerCase() : normaliseHostName(host), port };
}

export function parseEndpoint(text: string, defaultPort: number): Endpoint {
  const { host, port = defaultPort } = parseAddress(text);
  return { host, port };
}

export function formatAddress({ host, port }: Address): string {
  if (port === undefined) return host;
  return ipVersion(host) === 6 ? `[${host}]:${port}` : `${host}:${port}`;
}

/** Whether a host is the id of an EC2 instance, or of another machine that Systems Manager manages. */
export function isInstanceId(host: string): boolean {
  return /^(i-[0-9a-f]{8}|m?i-[0-9a-f]{17})$/.test(host);
}
