import { posix } from "node:path";
import { StagedKeyLost } from "../../rotation/device.js";
import { CertwheelError } from "../../runtime/errors.js";
import type { Layout } from "./layout.js";
import type { Output } from "./transport.js";

const MORE_RIGHTS = 'or set "sudo": true in the profile.';

function firstWord(text: string): [word: string, rest: string] {
  const [word = "", ...rest] = text.split(" ");
  return [word, rest.join(" ")];
}

/** A host's text, made safe for a terminal, as the end of a message. */
function shown(text: string): string {
  const tail = text
    .replace(/\p{Cc}\[[\d;]*m/gu, "")
    .replace(/[^\P{Cc}\n\t]/gu, "")
    .trim()
    .slice(-1500);
  return tail === "" ? "" : `: ${tail}`;
}

/** What one run of the script reported. */
export class Reply {
  readonly #lines: readonly (readonly [kind: string, text: string])[];

  /** Throws unless the script ran to its end. */
  constructor(
    private readonly output: Output,
    private readonly layout: Layout,
  ) {
    this.#lines = output.stdout
      .split(/\r?\n/)
      .filter((line) => line.startsWith("certwheel:"))
      .map((line) => firstWord(line.slice("certwheel:".length)));
    if (this.has("end")) return;
    if (this.has("begin")) {
      throw new CertwheelError(`the script on the host was cut short${shown(output.stderr)}`, {
        fix: "Look in the host's logs for what ended it, and run again.",
      });
    }
    const said = shown(output.stderr || output.stdout);
    throw new CertwheelError(`the host did not run the script${said}`, {
      fix: /sudo/.test(said)
        ? 'Let the account run "sudo -n sh -s" with no password and no terminal (NOPASSWD, !requiretty), or turn sudo off in the profile.'
        : 'Give the account a login shell that can run "sh -s", and no forced command.',
    });
  }

  all(kind: string): string[] {
    return this.#lines.filter(([found]) => found === kind).map(([, text]) => text);
  }

  has(kind: string): boolean {
    return this.all(kind).length > 0;
  }

  /** Why the step itself stopped. */
  get failure(): CertwheelError | undefined {
    return this.all("fail").map((text) => this.#explain(text))[0];
  }

  get obstacles(): CertwheelError[] {
    return [...new Set(this.all("obstacle"))].map((text) => this.#explain(text));
  }

  /** Each of the operator's commands that failed, with the end of its output. */
  get failedCommands(): CertwheelError[] {
    const failed: { status: string; label: string; log: string[] }[] = [];
    for (const [kind, text] of this.#lines) {
      const [status, label] = firstWord(text);
      if (kind === "failed") failed.push({ status, label, log: [] });
      if (kind === "log") failed.at(-1)?.log.push(text);
    }
    return failed.map(({ status, label, log }) => {
      const name = label.startsWith("hook ") ? `the ${label}` : `the ${label} command`;
      const said = shown(log.join("\n"));
      return status === "timeout"
        ? new CertwheelError(`${name} ran out of time and was killed${said}`, {
            fix: `Find out why ${name} hangs, or raise command_timeout_seconds in the profile.`,
          })
        : new CertwheelError(`${name} exited with status ${status}${said}`, {
            fix: `Run ${name} on the host, as the user that certwheel runs it as, and correct what it reports.`,
          });
    });
  }

  #explain(text: string): CertwheelError {
    const [kind, detail] = firstWord(text);
    const error = (message: string, fix: string) => new CertwheelError(message, { fix });
    const { cert_path } = this.layout;
    const store = posix.join(posix.dirname(cert_path), ".certwheel", posix.basename(cert_path));
    const again = { fix: "Run again: the rotation starts over with a new key." };
    switch (kind) {
      case "key-lost":
        return new StagedKeyLost("the staged key is no longer on the host", again);
      case "key-differs":
        return new StagedKeyLost("the certificate does not match the key that is staged on the host", again);
      case "missing":
        return error(`the host has no working ${detail}`, `Install ${detail} on the host, on the account's PATH.`);
      case "unwritable":
        return error(`cannot make files in ${detail}`, `Make it a folder that the account can write, ${MORE_RIGHTS}`);
      case "unreadable":
        return error(`cannot read ${detail}`, `Give the file to the account, ${MORE_RIGHTS}`);
      case "not-owner":
        return error(
          `cannot give a new file the owner and group of ${detail}`,
          `Give the file to the account and one of its groups, ${MORE_RIGHTS}`,
        );
      case "no-user":
        return error(`the host has no user ${detail}`, "Correct owner in the profile.");
      case "not-file":
        return error(`${detail} is not a file`, "Name a file in the profile, not its folder.");
      case "not-combined":
        return error(
          `${detail} holds no private key, and with no key_path one would be added to it`,
          "Set key_path in the profile. If it is to become a combined file, add its key to it first.",
        );
      case "shared-key":
        return error(
          `${detail} is the key of another certificate, which a new key would break`,
          "Give each asset its own key_path. If only cert_path has moved, replace the key's link with a copy of the file.",
        );
      case "taken":
        return error(
          `${cert_path} holds the certificate of the asset ${detail}`,
          `Give each asset its own paths, with {system_name}. If this asset replaces that one, remove ${store}/asset.`,
        );
      case "locked":
        return error(
          `process ${detail} on the host is still working on ${cert_path}`,
          "Wait for it or end it, and run again.",
        );
      case "not-armed":
        return error("the staged pair is not installed, or was rolled back, so it was not switched in", "Run again.");
      case "back-lost":
        return error(
          `the earlier pair has been removed from ${detail}, so the new one stays`,
          `Check the service, and restore ${cert_path} and its key from a backup if need be.`,
        );
      default:
        return error(
          `${detail} failed on the host${shown(this.output.stderr)}`,
          `Check the free space and the account's rights in ${store}, ${MORE_RIGHTS}`,
        );
    }
  }
}
