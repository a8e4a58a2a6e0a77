import ipaddr from "ipaddr.js";
import { type Clock, MINUTE, SECOND } from "../runtime/clock.js";
import type { Backend } from "./backend.js";
import { Problem } from "./problem.js";

const MAX_KEYS = 50_000;
/** Lambda's 6 MB, less room for the headers. */
const LAMBDA_REPLY_BYTES = 5.5 * 2 ** 20;

/** A minute's requests may come at once, and room for more returns evenly. It counts for this process alone. */
export class RateLimit {
  readonly #buckets = new Map<string, { used: number; at: number }>();

  constructor(
    private readonly perMinute: number,
    private readonly clock: Clock,
  ) {}

  /** Throws a 429 if there is no room for one more. */
  check(key: string): void {
    const excess = this.#used(key) + 1 - this.perMinute;
    if (excess <= 0) return;
    const seconds = Math.ceil((excess * MINUTE) / this.perMinute / SECOND);
    throw new Problem(429, `This is past the limit of ${this.perMinute} requests a minute.`, {
      fix: `Try again in ${seconds} s.`,
      headers: { "retry-after": String(seconds) },
    });
  }

  take(key: string): void {
    this.check(key);
    if (this.#buckets.size >= MAX_KEYS && !this.#buckets.has(key)) this.#makeRoom();
    this.#buckets.set(key, { used: this.#used(key) + 1, at: this.clock.now() });
  }

  #used(key: string): number {
    const bucket = this.#buckets.get(key);
    if (!bucket) return 0;
    return Math.max(0, bucket.used - (Math.max(0, this.clock.now() - bucket.at) * this.perMinute) / MINUTE);
  }

  /** Forgets the half that has used least, so that a crowd of new keys frees no busy one. */
  #makeRoom(): void {
    const byUse = [...this.#buckets.keys()].map((key) => ({ key, used: this.#used(key) }));
    for (const { key } of byUse.sort((a, b) => a.used - b.used).slice(0, MAX_KEYS / 2)) this.#buckets.delete(key);
  }
}

/** One machine can have a whole IPv6 /64. */
export function networkOf(address = ""): string {
  if (!address.includes(":") || !ipaddr.IPv6.isValid(address)) return address;
  const parsed = ipaddr.process(address);
  return parsed.kind() === "ipv4" ? parsed.toString() : parsed.toByteArray().slice(0, 8).join(".").concat("/64");
}

export function replyLimitOf(backend: Backend): number {
  return backend.maxReplyBytes ?? LAMBDA_REPLY_BYTES;
}

export function replyTooLarge(backend: Backend): Problem {
  return new Problem(400, `The reply would be larger than the limit of ${replyLimitOf(backend)} bytes.`, {
    fix: "Ask for less, or for pages: give `limit`, and follow the Link header.",
  });
}

/** Counts as Lambda does, which carries text inside JSON and bytes as base64. */
export function checkReplySize(content: string | Uint8Array, backend: Backend): void {
  const limit = replyLimitOf(backend);
  if (content.length * 6 < limit) return;
  const size = typeof content === "string" ? Buffer.byteLength(JSON.stringify(content)) : (content.length * 4) / 3;
  if (size > limit) throw replyTooLarge(backend);
}
