import { access, constants, mkdtemp, rm, stat } from "node:fs/promises";
import { tmpdir } from "node:os";
import { basename, join, resolve } from "node:path";
import type { TxtValue } from "../../../rotation/challenge-dns.js";
import { SECOND } from "../../../runtime/clock.js";
import { CertwheelError, DeadlineError } from "../../../runtime/errors.js";
import { fileProblem } from "../../../runtime/files.js";
import { Redactor } from "../../../runtime/redaction.js";
import type { Services } from "../../../runtime/services.js";
import { type DnsProvider, ValuesRefused } from "../../provider.js";
import { runChild } from "./child.js";
import type { ScriptSettings } from "./provider.js";

type Action = "present" | "cleanup";

const PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";
const SHOWN_CHARACTERS = 600;

/** acme.sh runs its arguments as a command, with its own functions defined. All that varies is in the environment. */
const CALL_DNSAPI = '_initpath; . "$CERTWHEEL_DNSAPI"; "$CERTWHEEL_FUNCTION" "$CERTWHEEL_NAME" "$CERTWHEEL_VALUE"';

export class ScriptZone implements DnsProvider {
  readonly #directory: string;
  readonly #program: string;
  readonly #dnsapi: string | undefined;

  constructor(
    private readonly settings: ScriptSettings,
    private readonly services: Services,
  ) {
    this.#directory = resolve(services.directory ?? ".");
    this.#program = resolve(this.#directory, settings.program);
    this.#dnsapi = settings.dnsapi && resolve(this.#directory, settings.dnsapi);
  }

  add(records: readonly TxtValue[], signal: AbortSignal): Promise<void> {
    return this.#each("present", records, signal);
  }

  remove(records: readonly TxtValue[], signal: AbortSignal): Promise<void> {
    return this.#each("cleanup", records, signal);
  }

  async inspect(): Promise<string> {
    await this.#prepare();
    return `${this.#program} can be run and its secrets can be read. It was not run; \`certwheel dns test\` does that.`;
  }

  /** Checks the files, and reads the secret variables. */
  async #prepare(): Promise<Record<string, string>> {
    await checkFile(this.#program, "run");
    if (this.#dnsapi) await checkFile(this.#dnsapi, "read");
    const secrets: Record<string, string> = {};
    for (const [name, reference] of Object.entries(this.settings.secrets ?? {})) {
      const value = await this.services.secrets.read(reference);
      // Node's own refusal would quote the value.
      if (value.includes("\0")) {
        throw new CertwheelError(`The secret for ${name} holds a NUL character.`, { fix: "Store it as text." });
      }
      secrets[name] = value;
    }
    return secrets;
  }

  async #each(action: Action, records: readonly TxtValue[], signal: AbortSignal): Promise<void> {
    const secrets = await this.#prepare();
    // acme.sh saves credentials in its home, which must be neither the user's own nor left behind.
    const home = await mkdtemp(join(tmpdir(), "certwheel-script-"));
    try {
      for (const record of records) await this.#call(action, record, home, secrets, signal);
    } finally {
      await rm(home, { recursive: true, force: true });
    }
  }

  async #call(action: Action, record: TxtValue, home: string, secrets: Record<string, string>, signal: AbortSignal) {
    const { environment, timeout_seconds } = this.settings;
    const { args, variables } = this.#dnsapi
      ? dnsapiCall(this.#dnsapi, action, record, home)
      : { args: [action, `${record.name}.`, record.value], variables: {} };
    const env = { PATH, HOME: home, TMPDIR: home, ...environment, ...secrets, ...variables };
    const command = { path: this.#program, args, env, cwd: this.#directory, timeoutMs: timeout_seconds * SECOND };
    const { status, output } = await runChild(command, signal).catch((error) => {
      signal.throwIfAborted();
      throw new CertwheelError(`${this.#program} could not be started: ${fileProblem(error)}.`, {
        fix: "Check that its first line names an interpreter that exists, such as #!/bin/sh.",
      });
    });
    if (status === 0) return;

    const what = `${this.#dnsapi ?? this.#program} (${action} ${record.name})`;
    const said = lastWords(output, Object.values(secrets));
    if (status === "late") {
      throw new DeadlineError(`${what} was ended after ${timeout_seconds} s.${said}`, {
        fix: "Find what it waits for, or raise the zone's timeout_seconds.",
      });
    }
    const ending = typeof status === "number" ? `exited with status ${status}` : `was ended by ${status}`;
    throw new ValuesRefused(`${what} ${ending}.${said}`, {
      fix: "Mend the script. Of the environment it gets only PATH, HOME, TMPDIR and the zone's environment and secrets.",
    });
  }
}

function dnsapiCall(file: string, action: Action, { name, value }: TxtValue, home: string) {
  // These files paste the value into JSON, URLs and commands as it is.
  if (!/^[\w-]+$/.test(value)) throw new ValuesRefused(`A dnsapi file takes only base64url values, unlike ${name}'s.`);
  const variables = {
    LE_WORKING_DIR: home,
    DOMAIN_CONF: join(home, "domain.conf"),
    CERTWHEEL_DNSAPI: file,
    CERTWHEEL_FUNCTION: `${basename(file, ".sh")}_${action === "present" ? "add" : "rm"}`,
    CERTWHEEL_NAME: name,
    CERTWHEEL_VALUE: value,
  };
  return { args: ["eval", CALL_DNSAPI], variables };
}

async function checkFile(path: string, use: "run" | "read"): Promise<void> {
  try {
    await access(path, use === "run" ? constants.X_OK : constants.R_OK);
    if (!(await stat(path)).isFile()) throw new Error("it is not a file");
  } catch (error) {
    throw new CertwheelError(`${path} cannot be ${use}: ${fileProblem(error)}.`, {
      fix: "Correct the path, which starts from the config's folder and takes no arguments, or the file's mode.",
    });
  }
}

/** Redacted before it is cut, since half a secret would not be recognised later. */
function lastWords(output: string, secrets: readonly string[]): string {
  const redactor = new Redactor();
  for (const secret of secrets) redactor.protect(secret);
  const text = redactor.redact(output).replace(/\s+/g, " ").trim().slice(-SHOWN_CHARACTERS);
  return text && ` It said: ${text}`;
}
