import { SECOND } from "../format.js";
import { Problem } from "./problem.js";

/** Longer than the server gives a request. */
const PATIENCE_MS = 90 * SECOND;

export interface Sending {
  readonly method?: "GET" | "POST" | "PUT" | "PATCH" | "DELETE";
  /** JSON, unless it is a file. */
  readonly body?: unknown;
  readonly headers?: Readonly<Record<string, string>>;
  readonly signal?: AbortSignal | undefined;
}

/** `path` is relative to the page. Throws a `Problem` for anything but success. */
export async function send(path: string, { method = "GET", body, headers, signal }: Sending = {}): Promise<Response> {
  const isFile = body instanceof Blob;
  const response = await fetch(path, {
    method,
    body: isFile ? body : JSON.stringify(body),
    headers: {
      accept: "application/json",
      ...(body !== undefined && { "content-type": isFile ? "application/octet-stream" : "application/json" }),
      ...headers,
    },
    signal: AbortSignal.any([AbortSignal.timeout(PATIENCE_MS), ...(signal ? [signal] : [])]),
  }).catch(() => {
    const fix =
      method === "GET" ? "Check the connection." : "The change may have been made: look before you try again.";
    throw new Problem({ detail: "The server did not answer.", fix });
  });
  if (response.ok) return response;
  // A proxy or a gateway may answer in the API's place, in any form.
  const document = await response.json().catch(() => undefined);
  const detail = typeof document?.detail === "string" ? document.detail : `The server answered ${response.status}.`;
  // Advice on which route to call is for programs.
  const fix = /\b(GET|PUT|POST)\b|\?force=/.test(document?.fix) ? undefined : document?.fix;
  throw new Problem({ ...document, detail, fix, status: response.status });
}
