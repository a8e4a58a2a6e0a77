import { isIP } from "node:net";
import ipaddr from "ipaddr.js";
import { InputError, messageOf } from "../../runtime/errors.js";
import { decodeText } from "../../runtime/text.js";
import { type Endpoint, formatAddress, parseAddress } from "../address.js";
import { quoted } from "../names.js";

const MAX_PROBES = 65_536;
export const MAX_TARGETS_BYTES = 4 << 20;

export interface Target extends Endpoint {
  /** Its host was asked for by itself and not as part of a range, so its silence is worth a word. */
  readonly named: boolean;
}

/** Reads a list such as `443,8443-8445`. */
export function parsePorts(text: string): number[] {
  const ports = new Set<number>();
  for (const part of text.split(",")) {
    const [, from, to = from] = /^\s*(\d+)(?:-(\d+))?\s*$/.exec(part) ?? [];
    const [first, last] = [Number(from), Number(to)];
    if (!(first >= 1 && first <= last && last <= 65_535)) {
      throw new InputError(`${quoted(part)} is not a port, or a range of them, within 1 to 65535.`);
    }
    for (let port = first; port <= last; port++) ports.add(port);
  }
  return [...ports];
}

/** One target a line, with `#` comments. A list that a spreadsheet saved has quotes and empty cells too. */
export function readTargetsFile(bytes: Uint8Array, source: string): string[] {
  const lines = decodeText(bytes).text.split(/\r\r\n|\r\n?|\n/);
  return lines.flatMap((line, index) => {
    const words = line
      .replace(/#.*|\p{Cf}/gu, "")
      .replaceAll("\x1a", "")
      .split(/[\s,;"]+/)
      .filter(Boolean);
    try {
      // Taking each word of a heading or a description for a host would probe hosts that nobody meant.
      if (words.length > 1) throw new Error(`${quoted(line.trim())} is more than one target`);
      for (const word of words) parseTarget(word);
      return words;
    } catch (error) {
      const fix = "Give one host, host:port or CIDR range on each line, and start a comment with #.";
      throw new InputError(`${source}, line ${index + 1}: ${messageOf(error)}`, { fix });
    }
  });
}

/** Every endpoint that the targets mean, each once. Refuses more than `MAX_PROBES` before listing them. */
export function expandTargets(typed: readonly string[], ports: readonly number[]): Target[] {
  const parsed = [...new Set(typed)].map(parseTarget);
  const total = parsed.reduce((sum, { count, port }) => sum + count * BigInt(port ? 1 : ports.length), 0n);
  if (total > MAX_PROBES) {
    throw new InputError(`That is ${total} probes, and the limit is ${MAX_PROBES}.`, {
      fix: "Give smaller ranges or fewer ports, in several runs.",
    });
  }
  const targets = new Map<string, Target>();
  for (const { count, hostAt, port: own, named } of parsed) {
    for (let index = 0n; index < count; index++) {
      for (const port of own ? [own] : ports) {
        const target = { host: hostAt(index), port, named };
        if (named || !targets.has(formatAddress(target))) targets.set(formatAddress(target), target);
      }
    }
  }
  return [...targets.values()];
}

function parseTarget(text: string) {
  if (!text.includes("/")) {
    const { host, port } = parseAddress(text);
    return { count: 1n, hostAt: (_: bigint) => host, port, named: true };
  }
  // The library alone would read 10/8 and 010.0.0.0/8 as addresses too.
  const [, base = "", bits, digits] = /^([^/%]+)\/(\d{1,3})(?::(\d+))?$/.exec(text.trim()) ?? [];
  const width = isIP(base) === 4 ? 32 : 128;
  if (!isIP(base) || Number(bits) > width) {
    throw new InputError(`${quoted(text)} is not a host, host:port or a CIDR range such as 192.0.2.0/24`);
  }
  const size = 1n << BigInt(width - Number(bits));
  const address = BigInt(`0x${Buffer.from(ipaddr.parse(base).toByteArray()).toString("hex")}`);
  // The first and last addresses of an IPv4 subnet are no hosts.
  const edge = width === 32 && size > 2n ? 1n : 0n;
  const first = address - (address % size) + edge;
  const bytesOf = (value: bigint) => [...Buffer.from(value.toString(16).padStart(width / 4, "0"), "hex")];
  return {
    count: size - 2n * edge,
    hostAt: (index: bigint) => ipaddr.fromByteArray(bytesOf(first + index)).toString(),
    port: digits === undefined ? undefined : parsePorts(digits)[0],
    named: false,
  };
}
