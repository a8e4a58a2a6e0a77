import { createHash } from "node:crypto";
import { z } from "zod";
import { sameNames, withoutWildcard } from "../../inventory/names.js";
import { HOUR } from "../../runtime/clock.js";
import { once } from "../../runtime/memo.js";
import type { Context } from "../context.js";
import type { TrackedAsset } from "../records.js";

const rate = (what: string) =>
  z
    .strictObject({
      count: z.int().min(1).describe("So many at once,"),
      hours: z.number().positive().describe("refilled evenly over this time."),
    })
    .optional()
    .describe(what);

export const rateLimitsSchema = z.strictObject({
  orders: rate("New orders of the account."),
  per_domain: rate("Certificates for one registered domain."),
  per_name_set: rate("Certificates for one exact set of names."),
  renewals_free: z
    .string()
    .min(1)
    .optional()
    .describe(
      "Part of the CA's issuer name. A renewal of a certificate of its, for the same names, then counts only in `per_name_set`.",
    ),
});
export type RateLimits = z.output<typeof rateLimitsSchema>;

/** A token bucket. Its whole state is the instant at which it will be full again. */
export interface Bucket {
  /** Stored under this, among the CA's. */
  readonly key: string;
  /** Completes "the budget of ... for". */
  readonly what: string;
  /** The time in which one token comes back, and in which all do. */
  readonly tokenMs: number;
  readonly periodMs: number;
  /** Spent only when a certificate is issued. */
  readonly refundable: boolean;
}

/** What an order would ask of a CA's budget. */
export interface Demand {
  readonly names: readonly string[];
  /** The present certificate, if it has just these names. */
  readonly renews?: { readonly issuer: string; readonly certificate_authority?: string } | undefined;
}

export function demandOf(asset: TrackedAsset, names: readonly string[]): Demand {
  const present = [asset.certificate, asset.status?.observed?.foreign];
  return { names, renews: present.find((each) => each && sameNames(each.names, names)) };
}

export function nameSetKey(names: readonly string[]): string {
  return `names ${createHash("sha256").update(names.toSorted().join(" ")).digest("hex").slice(0, 32)}`;
}

export async function bucketsFor({ names, renews }: Demand, authority: string, context: Context): Promise<Bucket[]> {
  const { orders, per_domain, per_name_set, renewals_free } = context.limitsOf(authority).limits;
  const bucket = (limit: RateLimits["orders"], key: string, what: string, refundable = true): Bucket[] =>
    limit ? [{ key, what, refundable, periodMs: limit.hours * HOUR, tokenMs: (limit.hours * HOUR) / limit.count }] : [];
  const sameSet = per_name_set ? bucket(per_name_set, nameSetKey(names), "these names") : [];
  if (renewals_free && (renews?.certificate_authority === authority || renews?.issuer.includes(renewals_free)))
    return sameSet;
  const domains = per_domain ? await registeredDomains(names) : [];
  return [
    ...domains.flatMap((domain) => bucket(per_domain, `domain ${domain}`, domain)),
    ...sameSet,
    ...bucket(orders, "orders", "new orders", false),
  ];
}

/** The list of public suffixes is large, and few CAs need it. */
const publicSuffixes = once(() => import("tldts"));

async function registeredDomains(names: readonly string[]): Promise<string[]> {
  const { getDomain } = await publicSuffixes();
  return [...new Set(names.map(withoutWildcard).map((name) => getDomain(name, { allowPrivateDomains: true }) ?? name))];
}

/** The first instant, from `now` on, at which the bucket holds a token. */
export function tokenAt({ tokenMs, periodMs }: Bucket, fullAt: number, now: number): number {
  // Whole milliseconds, or rounding in the sums would cost a token.
  return Math.max(now, Math.floor(fullAt + tokenMs - periodMs - 1));
}

export function afterTaking({ tokenMs }: Bucket, fullAt: number, now: number): number {
  return Math.max(fullAt, now) + tokenMs;
}
