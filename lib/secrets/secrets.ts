import { readFile } from "node:fs/promises";
import { resolve } from "node:path";
import { CertwheelError, codeOf } from "../runtime/errors.js";
import { memoize } from "../runtime/memo.js";
import type { Redactor } from "../runtime/redaction.js";
import type { Secrets } from "../runtime/services.js";
import { decodeText } from "../runtime/text.js";

/** Reads what follows the colon of a reference. */
export type SecretSource = (name: string) => Promise<string>;

export function fromEnvironment(environment: NodeJS.ProcessEnv): SecretSource {
  return async (name) => {
    const value = environment[name];
    if (value !== undefined) return value;
    throw new CertwheelError(`The environment variable ${name} is not set.`, {
      fix: `Set ${name} where certwheel runs.`,
    });
  };
}

export function fromFiles(directory: string): SecretSource {
  return async (name) => {
    const path = resolve(directory, name);
    const bytes = await readFile(path).catch((cause) => {
      throw new CertwheelError(`The secret file ${path} cannot be read (${codeOf(cause)}).`, {
        fix: "Create it, readable by the user who runs certwheel.",
      });
    });
    return decodeText(bytes).text.replace(/[\r\n]+$/, "");
  };
}

export interface SecretReader extends Secrets {
  /** For a value that is kept beside a secret but is none, such as a user name. It is not redacted. */
  readPlain(reference: string): Promise<string>;
}

/** Each secret is read once, when it is first needed; but one of the vault each time, since the API can change it. */
export function createSecrets(sources: Readonly<Record<string, SecretSource>>, redactor: Redactor): SecretReader {
  const load = async (reference: string) => {
    const scheme = reference.slice(0, reference.indexOf(":"));
    const source = sources[scheme];
    if (!source) {
      const schemes = Object.keys(sources).map((known) => `${known}:`);
      throw new CertwheelError(`This release cannot read ${scheme}: secrets.`, {
        fix: `Use one of ${schemes.join(", ")}`,
      });
    }
    const value = await source(reference.slice(scheme.length + 1));
    if (value === "") throw new CertwheelError(`The secret ${reference} is empty.`, { fix: "Give it its value." });
    return value;
  };
  const remembered = memoize(load);
  const readPlain = (reference: string) => (reference.startsWith("vault:") ? load : remembered)(reference);
  const known = new Set<string>();
  const read = async (reference: string) => {
    const value = await readPlain(reference);
    if (!known.has(value)) redactor.protect(value);
    known.add(value);
    return value;
  };
  return { read, readPlain, protect: (value) => redactor.protect(value) };
}
