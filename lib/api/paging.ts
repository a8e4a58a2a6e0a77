import { z } from "zod";
import { scan } from "../rotation/collection.js";
import type { Stored } from "../rotation/store.js";
import type { Backend } from "./backend.js";
import { replyLimitOf, replyTooLarge } from "./limits.js";
import type { Reply } from "./route.js";

export const MAX_PAGE = 1000;
const DEFAULT_PAGE = 100;
/** A page ends after so many documents even if none matched, so that it is quick whatever the filter. */
export const MAX_EXAMINED = 5000;
const MAX_PAGE_BYTES = 2 << 20;

const encoded = (key: string) => Buffer.from(key).toString("base64url");

export function wholeNumber(least: number, most: number) {
  return z
    .string()
    .regex(/^-?\d{1,9}$/, "must be a whole number")
    .transform(Number)
    .pipe(z.int().min(least).max(most));
}

export const flag = z
  .enum(["true", "false"])
  .default("false")
  .transform((text) => text === "true");

export const pageQuery = z.strictObject({
  limit: wholeNumber(1, MAX_PAGE).optional().describe(`Gives a page of at most so many, up to ${MAX_PAGE}.`),
  cursor: z
    .string()
    .min(1)
    .max(1365)
    .transform((text, context) => {
      const key = Buffer.from(text, "base64url").toString();
      if (encoded(key) === text && !key.includes("\0")) return key;
      context.addIssue({ code: "custom", message: "must come from a Link header" });
      return z.NEVER;
    })
    .optional()
    .describe("Where a page starts. The Link header of the page before has it."),
});
export type PageQuery = z.output<typeof pageQuery>;

export const LINK = { link: 'With `rel="next"`, the next page. A page may be empty even though more follow.' };

export interface Listing<T> {
  readonly items: T[];
  /** The key after which more may follow. */
  readonly next?: string | undefined;
}

/** What `pick` makes of a collection's documents: one page, or all if the query asks for none. */
export async function listStored<T>(
  backend: Backend,
  collection: string,
  {
    limit,
    cursor,
    descending,
    mostExamined = MAX_EXAMINED,
  }: PageQuery & { descending?: boolean; mostExamined?: number },
  pick: (stored: Stored) => T | undefined | Promise<T | undefined>,
): Promise<Listing<T>> {
  const wanted = limit ?? (cursor === undefined ? undefined : DEFAULT_PAGE);
  const items: T[] = [];
  let [examined, bytes] = [0, 0];
  let last: string | undefined;
  const request = { after: cursor, descending, limit: wanted && Math.max(wanted + 1, 250) };
  for await (const stored of scan(backend.wiring.store, collection, request)) {
    if (wanted && (items.length >= wanted || examined >= mostExamined || bytes >= MAX_PAGE_BYTES))
      return { items, next: last };
    examined++;
    last = stored.key;
    const item = await pick(stored);
    if (item === undefined) continue;
    items.push(item);
    bytes += JSON.stringify(item).length;
    if (!wanted && bytes > replyLimitOf(backend)) throw replyTooLarge(backend);
  }
  return { items };
}

/** A relative link, so that it holds behind any proxy. */
export function linkTo(next: string | undefined, request: Request): Record<string, string> {
  if (next === undefined) return {};
  const { pathname, searchParams } = new URL(request.url);
  searchParams.set("cursor", encoded(next));
  return { link: `<${pathname}?${searchParams}>; rel="next"` };
}

export function listReply({ items, next }: Listing<unknown>, request: Request, headers = {}): Reply {
  return { status: 200, body: items, headers: { ...linkTo(next, request), ...headers } };
}
