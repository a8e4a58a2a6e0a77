import { type Listing, MAX_PAGE, type PageQuery } from "../paging.js";

/** A page of a short list that is in order of key. Its cursor names only what the caller was shown. */
export function pageOf<T>(all: readonly T[], { limit, cursor }: PageQuery, keyOf: (item: T) => string): Listing<T> {
  const rest = all.filter((item) => cursor === undefined || keyOf(item) > cursor);
  const items = rest.slice(0, limit ?? (cursor === undefined ? undefined : MAX_PAGE));
  const last = items.at(-1);
  return { items, next: last !== undefined && items.length < rest.length ? keyOf(last) : undefined };
}
