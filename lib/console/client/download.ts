import { MINUTE } from "../format.js";
import { call } from "./api.js";

export function save(name: string, parts: BlobPart[]): void {
  const href = URL.createObjectURL(new Blob(parts, { type: "application/octet-stream" }));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), MINUTE);
}

/** A plain link would not carry the token. */
export async function download(path: string, name: string): Promise<void> {
  save(name, [await (await call(path)).blob()]);
}
