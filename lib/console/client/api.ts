import { withQuery } from "../location.js";
import { sharedValue } from "../shared-value.js";
import { type Sending, send } from "./http.js";
import { Problem } from "./problem.js";
import { expire, session } from "./session.js";

/** Counts the changes that this page knows of. What is on show is read again after each. */
export const changes = sharedValue(0);
export const noteChange = () => changes.set(changes.get() + 1);

/** A request as the caller who is signed in. */
export async function call(path: string, sending: Sending = {}): Promise<Response> {
  const { token } = session.get();
  if (!token) throw new Problem({ status: 401, detail: "Your session has ended.", fix: "Sign in, and try again." });
  try {
    return await send(path, { ...sending, headers: { ...sending.headers, authorization: token } });
  } catch (error) {
    if (error instanceof Problem && error.status === 401) expire(token);
    throw error;
  }
}

export async function ask<T>(path: string, sending?: Sending): Promise<T> {
  return (await call(path, sending)).json();
}

/** Even a request that failed may have changed something. */
export function change(method: NonNullable<Sending["method"]>, path: string, body?: unknown): Promise<Response> {
  return call(path, { method, body }).finally(noteChange);
}

/** Only the cursor is taken from the link, whose path knows nothing of a proxy's prefix. */
export function cursorAfter({ headers }: Response): string | undefined {
  const link = /<([^>]+)>; rel="next"/.exec(headers.get("link") ?? "")?.[1];
  return (link && new URL(link, location.href).searchParams.get("cursor")) || undefined;
}

export async function* pagesOf(path: string, signal?: AbortSignal): AsyncGenerator<Response> {
  let cursor: string | undefined;
  do {
    const page = await call(withQuery(path, { cursor }), { signal });
    cursor = cursorAfter(page);
    yield page;
  } while (cursor);
}

export function jobIdOf({ headers }: Response): string | undefined {
  return headers.get("location")?.split("/").at(-1);
}
