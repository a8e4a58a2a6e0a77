// The place is kept in the fragment, so the console works below any prefix, such as a gateway's stage.
import { useState } from "preact/hooks";
import { sharedValue } from "./shared-value.js";

export type Query = Readonly<Record<string, string | undefined>>;

export interface Place {
  readonly path: string;
  readonly query: Query;
}

export function currentPlace(): Place {
  const [, path, search] = /^#?([^?]*)\??(.*)$/s.exec(location.hash) ?? [];
  return { path: path || "/", query: Object.fromEntries(new URLSearchParams(search)) };
}

const place = sharedValue(currentPlace());
addEventListener("hashchange", () => place.set(currentPlace()));

export const usePlace = place.use;

/** Leaves out what is empty. */
export function withQuery(path: string, query: Query): string {
  const given = Object.entries(query).flatMap(([key, value]) => (value ? [[key, value]] : []));
  return given.length === 0 ? path : `${path}${path.includes("?") ? "&" : "?"}${new URLSearchParams(given)}`;
}

/** A path whose inserted values each stay one segment. */
export function at(parts: TemplateStringsArray, ...values: readonly string[]): string {
  return String.raw(parts, ...values.map(encodeURIComponent));
}

export function go(fragment: string, { replace = false } = {}): void {
  history[replace ? "replaceState" : "pushState"](null, "", location.pathname + fragment);
  place.set(currentPlace());
}

/** `go`, for after a request: someone who has moved on meanwhile is left where they are. */
export function useOnward(): (fragment: string) => void {
  const [from] = useState(currentPlace().path);
  return (fragment) => currentPlace().path === from && go(fragment);
}

export function changeQuery(changes: Query, options?: { replace?: boolean }): void {
  const { path, query } = currentPlace();
  go(withQuery(`#${path}`, { ...query, ...changes }), options);
}
