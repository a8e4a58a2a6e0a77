import { dirname, resolve } from "node:path";
import { fixOf, InputError, messageOf } from "../runtime/errors.js";
import { readUserFile } from "../runtime/files.js";
import { parseJsonFile } from "../runtime/json.js";
import { describeIssues, plainWords } from "./problems.js";
import { configSchema, type Settings } from "./schema.js";

const MAX_CONFIG_BYTES = 4 << 20;

export interface Config {
  readonly settings: Settings;
  /** What relative paths start from. */
  readonly directory: string;
  /** Reads a file that the settings name. */
  readFile(path: string): Promise<Buffer>;
}

export interface ConfigOrigin {
  /** What relative paths start from. Default: the working directory. */
  readonly directory?: string;
  /** Names the config in errors. */
  readonly source?: string;
}

/** Checks a config that is already in memory. Throws an `InputError` that names each wrong key. */
export function parseConfig(input: unknown, { directory = ".", source = "The config" }: ConfigOrigin = {}): Config {
  // Compiling a schema pays only from the second parse on.
  const parsed = configSchema.safeParse(input, { error: plainWords(), jitless: true });
  if (!parsed.success) {
    throw new InputError([`${source} is not valid:`, ...describeIssues(parsed.error.issues)].join("\n  "));
  }
  const base = resolve(directory);
  return {
    settings: parsed.data,
    directory: base,
    readFile: (path) => readUserFile(resolve(base, path), { maxBytes: MAX_CONFIG_BYTES }),
  };
}

export async function loadConfig(path: string): Promise<Config> {
  const fix = "Name the config with --config or CERTWHEEL_CONFIG, or write one with `certwheel init`.";
  const bytes = await readUserFile(path, { maxBytes: MAX_CONFIG_BYTES, fix });
  let input: unknown;
  try {
    input = parseJsonFile(bytes);
  } catch (cause) {
    throw new InputError(`${path}: ${messageOf(cause)}`, { cause, fix: fixOf(cause) });
  }
  return parseConfig(input, { directory: dirname(path), source: path });
}
