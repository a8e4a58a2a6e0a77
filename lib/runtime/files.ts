import { createReadStream, readFileSync, statSync } from "node:fs";
import { rename, rm, writeFile } from "node:fs/promises";
import { codeOf, InputError, messageOf } from "./errors.js";

const REASONS: Record<string, string> = {
  ENOENT: "there is no such file or folder",
  EACCES: "permission is denied",
  EISDIR: "it is a folder",
  ENOTDIR: "part of its path is not a folder",
};

export function fileProblem(error: unknown): string {
  return REASONS[codeOf(error) ?? ""] ?? messageOf(error);
}

/** Reads a file, or standard input for `-`, and stops as soon as it is past the limit. */
export async function readUserFile(path: string, { maxBytes, fix }: { maxBytes: number; fix?: string }) {
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    // A stream is for what may have no end; `sign` reads hundreds of small files.
    const stats = path === "-" ? undefined : statSync(path);
    if (stats?.isFile() && stats.size > 0 && stats.size <= maxBytes) return readFileSync(path);
    for await (const chunk of path === "-" ? process.stdin : createReadStream(path)) {
      size += chunk.length;
      if (size > maxBytes) break;
      chunks.push(chunk);
    }
  } catch (cause) {
    throw new InputError(`${path} cannot be read: ${fileProblem(cause)}.`, { cause, fix });
  }
  if (size <= maxBytes) return Buffer.concat(chunks);
  const limit = maxBytes >= 1 << 20 ? `${maxBytes >> 20} MiB` : `${maxBytes >> 10} KiB`;
  throw new InputError(`${path} is larger than the limit of ${limit}.`);
}

/** For a file that is about to be replaced. One that cannot be read is taken to hold none. */
export async function holdsPrivateKey(path: string): Promise<boolean> {
  const present = await readUserFile(path, { maxBytes: 1 << 20 }).catch(() => undefined);
  return present?.includes("PRIVATE KEY-----") ?? false;
}

/** Whoever reads the file sees the old content or the new, never a part. */
export async function replaceFile(path: string, content: string | Uint8Array): Promise<void> {
  const partial = `${path}.${process.pid}.partial`;
  try {
    await writeFile(partial, content);
    await rename(partial, path);
  } catch (cause) {
    await rm(partial, { force: true }).catch(() => {});
    throw new InputError(`${path} cannot be written: ${fileProblem(cause)}.`, { cause });
  }
}
