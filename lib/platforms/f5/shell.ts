import { z } from "zod";
import { CertwheelError } from "../../runtime/errors.js";
import { assignments } from "../shell-variables.js";
import type { Session } from "./session.js";

export interface Script {
  /** Completes "could not ...". */
  readonly purpose: string;
  readonly text: string;
}

const reply = z.object({ commandResult: z.string().default("") });

/** Runs a script with these variables set, and returns its output. It stops at its first error, and then this throws. */
export async function runScript(
  session: Session,
  { purpose, text }: Script,
  variables: Readonly<Record<string, string>>,
  signal: AbortSignal,
): Promise<string> {
  // The braces make bash read it all first, so a script that was cut short does nothing.
  const script = `{\nset -eu\numask 077\n${assignments(variables)}${text}\necho certwheel-done\n} </dev/null`;
  // tmsh parses the command before bash does, and base64 holds nothing that it would change.
  const command = `echo ${Buffer.from(script).toString("base64")} | base64 -d | bash 2>&1; echo certwheel-exit=$?`;
  const body = { command: "run", utilCmdArgs: `-c '${command}'` };
  const { commandResult } = await session.call("POST", "tm/util/bash", body, reply, signal);
  // The endpoint answers 200 whatever became of the command.
  const [, output = commandResult, done, status] =
    /^(.*?)(certwheel-done\s+)?certwheel-exit=(\d+)\s*$/s.exec(commandResult) ?? [];
  if (done && status === "0") return output.trim();
  const outcome = status === undefined ? "no exit status" : `exit status ${status}`;
  throw new CertwheelError(`${session.address} could not ${purpose} (${outcome}): ${output.trim().slice(-1000)}`, {
    fix: "See /var/log/ltm on the unit, and check that /config and /var are not full.",
  });
}
