import { z } from "zod";
import { quoted } from "../../inventory/names.js";
import { CertwheelError, InputError } from "../../runtime/errors.js";
import type { KeyType } from "../../x509/key-type.js";
import type { Session } from "./session.js";

export const PROFILES = "tm/ltm/profile/client-ssl";
export const KEYS = "tm/sys/file/ssl-key";

/** One pair of a profile, with every setting that it has but without the links that a read adds. */
export const entry = z.preprocess(
  (fields) =>
    fields instanceof Object
      ? Object.fromEntries(Object.entries(fields).filter(([name]) => !name.endsWith("Reference")))
      : fields,
  z.looseObject({ name: z.string(), cert: z.string().default("none"), key: z.string().default("none") }),
);
export type Entry = z.output<typeof entry>;

export const profile = z.object({
  fullPath: z.string(),
  defaultsFrom: z.string().optional(),
  inheritCertkeychain: z.string().optional(),
  certKeyChain: z.array(entry).default([]),
});
export type Profile = z.output<typeof profile>;

export const inherits = ({ inheritCertkeychain }: Profile) => inheritCertkeychain === "true";
export const familyOf = (keyType: KeyType) => (keyType.startsWith("rsa") ? "rsa" : "ec");

export function urlOf(collection: string, fullPath: string): string {
  return `${collection}/${encodeURIComponent(fullPath.replaceAll("/", "~"))}`;
}

export function profilePath(binding: string): string {
  const path = binding.includes("/") ? binding : `/Common/${binding}`;
  if (path.length <= 255 && /^(\/\w[\w.-]*){2,4}$/.test(path)) return path;
  throw new InputError(`The binding ${quoted(binding)} is not the name of a client-ssl profile.`, {
    fix: "Write it as name, for one in Common, or as /Partition/name.",
  });
}

export function noSuchProfile(session: Session, path: string): CertwheelError {
  return new CertwheelError(`${session.address} has no client-ssl profile ${path}.`, {
    fix: "Correct the asset's binding. Outside Common, write /Partition/name.",
  });
}

/** The entries that clients are served, by whether their key is of this type's family. A forward proxy's CA is neither. */
export async function splitEntries(session: Session, { certKeyChain }: Profile, keyType: KeyType, signal: AbortSignal) {
  let same: Entry | undefined;
  const others: Entry[] = [];
  for (const each of certKeyChain.filter(({ usage, key }) => usage !== "CA" && key !== "none")) {
    const key = await session.get(urlOf(KEYS, each.key), z.object({ keyType: z.string() }), signal);
    if (key.keyType.startsWith(familyOf(keyType))) same = each;
    else others.push(each);
  }
  return { same, others };
}
