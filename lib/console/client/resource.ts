import { useEffect, useState } from "preact/hooks";
import { SECOND } from "../format.js";
import { withQuery } from "../location.js";
import { ask, changes, cursorAfter, pagesOf } from "./api.js";
import { asProblem, type Problem } from "./problem.js";
import { session } from "./session.js";

export interface Resource<T> {
  /** Kept when a later reading fails, and `error` then says so. */
  readonly data?: T | undefined;
  readonly error?: Problem | undefined;
  readonly readAt?: number | undefined;
  readonly loading: boolean;
  reload(): void;
}

interface Options<T> {
  /** How long to wait before reading again, if at all. */
  readonly everyMs?: number | ((data: T | undefined) => number | undefined);
  /** Show what another path gave until this one answers. */
  readonly keep?: boolean;
  readonly read?: (path: string, signal: AbortSignal) => Promise<T>;
}

const RETRY_MS = 5 * SECOND;

const isRefusal = ({ status }: Problem) => status === 403 || status === 404;

/** An outage is looked at again soon. A refusal is not, since it will hardly change. */
function waitAfter(error: Problem | undefined, usualMs: number): number {
  if (!error) return usualMs;
  return isRefusal(error) ? Math.max(usualMs, RETRY_MS) : RETRY_MS;
}

type Reading<T> = Pick<Resource<T>, "data" | "error" | "readAt"> & { readonly path?: string };

/** What the API has at `path`, read again after every change. With no path, nothing is read. */
export function useResource<T>(path: string | undefined, { everyMs, keep, read }: Options<T> = {}): Resource<T> {
  const [reading, setReading] = useState<Reading<T>>({});
  const [loading, setLoading] = useState(true);
  const [round, setRound] = useState(0);
  const [changed, { token }] = [changes.use(), session.use()];

  useEffect(() => {
    if (path === undefined) return undefined;
    const stop = new AbortController();
    const { signal } = stop;
    let timer: ReturnType<typeof setTimeout> | undefined;
    let last: Reading<T> = reading.path === path ? reading : {};
    const whenSeen = () => {
      if (document.hidden) document.addEventListener("visibilitychange", whenSeen, { once: true, signal });
      else void load();
    };
    const load = async () => {
      try {
        last = { path, data: await (read ? read(path, signal) : ask<T>(path, { signal })), readAt: Date.now() };
      } catch (error) {
        const problem = asProblem(error);
        last = { ...(isRefusal(problem) ? {} : last), path, error: problem };
      }
      if (signal.aborted) return;
      setReading(last);
      setLoading(false);
      const wait = typeof everyMs === "function" ? everyMs(last.data) : everyMs;
      if (wait !== undefined) timer = setTimeout(whenSeen, waitAfter(last.error, wait));
    };
    setLoading(true);
    void load();
    return () => {
      stop.abort();
      clearTimeout(timer);
    };
  }, [path, round, changed, token]);

  const { data, error, readAt } = reading.path === path ? reading : { data: keep ? reading.data : undefined };
  return { data, error, readAt, loading: loading || reading.path !== path, reload: () => setRound(round + 1) };
}

/** A page may be empty though more follow. A search goes through so many before it asks whether to go on. */
const PAGES_AT_ONCE = 10;

export interface List<T> extends Resource<T[]> {
  /** Set while there may be more. */
  readonly more?: (() => void) | undefined;
}

/** The start of a paged list, which grows by `size`. It is read from the top each time, so it has no gaps. */
export function useList<T>(
  path: string | undefined,
  { size, everyMs, itemsOf }: { size: number; everyMs?: number; itemsOf?: (page: Response) => Promise<T[]> },
): List<T> {
  const [grown, setGrown] = useState({ path, steps: 1 });
  const steps = grown.path === path ? grown.steps : 1;
  const resource = useResource(path, {
    ...(everyMs && { everyMs }),
    async read(first, signal) {
      const items: T[] = [];
      let pages = 0;
      for await (const page of pagesOf(withQuery(first, { limit: String(size) }), signal)) {
        items.push(...(await (itemsOf ? itemsOf(page) : page.json())));
        if (items.length >= size * steps || ++pages >= PAGES_AT_ONCE * steps)
          return { items, hasMore: cursorAfter(page) !== undefined };
      }
      return { items, hasMore: false };
    },
  });
  const more = () => {
    setGrown({ path, steps: steps + 1 });
    resource.reload();
  };
  return { ...resource, data: resource.data?.items, more: resource.data?.hasMore ? more : undefined };
}
