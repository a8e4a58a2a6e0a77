import type { GetCommandInvocationResult } from "@aws-sdk/client-ssm";
import { type Clock, SECOND } from "../../../runtime/clock.js";
import { CertwheelError, DeadlineError } from "../../../runtime/errors.js";
import { pollUntil } from "../../../runtime/waiting.js";
import type { Inputs, Output } from "../transport.js";
import type { SsmApi } from "./api.js";
import { escapeText, parameterOf, ssmDocument, TOO_LATE } from "./document.js";

const DELIVERY_SECONDS = 120;
/** AWS refuses the requests of a host whose clock is further off than this. */
const CLOCK_SKEW_SECONDS = 300;
/** For a result to show, and for an invocation to exist. */
const LAG_SECONDS = 60;
const MAX_EXECUTION_SECONDS = 172_800;
const MAX_OUTPUT = 24_000;
/** SSM takes about 97 KB for a document and its parameters together. */
const MAX_PARAMETER_BYTES = 90_000 - JSON.stringify(ssmDocument).length;
const FINAL = ["Success", "Failed", "TimedOut", "Cancelled"];

interface Command {
  readonly document: string;
  readonly instance: string;
  readonly inputs: Inputs;
}

interface Limits {
  readonly clock: Clock;
  readonly signal: AbortSignal;
  readonly timeoutMs: number;
}

/** SendCommand cannot be made idempotent, so a step may run twice; the script's lock and marks allow for that. */
export async function runCommand(api: SsmApi, command: Command, limits: Limits): Promise<Output> {
  const { clock, signal } = limits;
  const { document, instance, inputs } = command;
  const seconds = Math.min(Math.ceil(limits.timeoutMs / SECOND), MAX_EXECUTION_SECONDS);
  const parameters = parametersOf(inputs);
  const request = () => ({
    DocumentName: document,
    InstanceIds: [instance],
    Comment: `certwheel ${inputs.step} ${inputs.system_name}`.slice(0, 100),
    TimeoutSeconds: DELIVERY_SECONDS,
    Parameters: {
      ...parameters,
      executionTimeout: [String(seconds)],
      // SSM itself goes on offering a command for the sum of both time-outs.
      startBy: [String(Math.ceil(clock.now() / SECOND) + DELIVERY_SECONDS + CLOCK_SKEW_SECONDS)],
    },
  });
  const id = await api.send(request, signal);
  const name = `SSM command ${id} on ${instance}`;
  const sent = clock.now();
  let last = "";
  let seen = false;
  const timedOut = () =>
    new DeadlineError(`${name} has no result after ${Math.round((clock.now() - sent) / SECOND)} s (${last})`, {
      fix: "Look the command up in Systems Manager's Run Command history, and check the host's SSM Agent.",
    });
  const ask = async () => {
    const answer = await api.invocation(id, instance, signal);
    last = typeof answer === "string" ? answer : (answer.StatusDetails ?? "");
    seen ||= typeof answer !== "string";
    if (typeof answer !== "string") return FINAL.includes(answer.Status ?? "") ? answer : undefined;
    if (!seen && answer === "InvocationDoesNotExist" && clock.now() - sent > LAG_SECONDS * SECOND) throw timedOut();
    return undefined;
  };
  const timeoutMs = (DELIVERY_SECONDS + seconds + LAG_SECONDS) * SECOND;
  const waits = { firstIntervalMs: 250, maxIntervalMs: 5 * SECOND };
  return outputOf(await pollUntil(ask, { clock, signal, timeoutMs, timedOut, ...waits }), name);
}

function parametersOf(inputs: Inputs): Record<string, string[]> {
  const given = Object.entries(inputs).filter(([, value]) => value !== "");
  const parameters = Object.fromEntries(given.map(([input, value]) => [parameterOf(input), [escapeText(value)]]));
  const bytes = JSON.stringify(parameters).length;
  if (bytes <= MAX_PARAMETER_BYTES) return parameters;
  throw new CertwheelError(`the step's inputs come to ${bytes} bytes, and SSM has room for ${MAX_PARAMETER_BYTES}`, {
    fix: "Move a long check or reload command into a script on the host.",
  });
}

function outputOf(result: GetCommandInvocationResult, name: string): Output {
  const { Status, StatusDetails, ResponseCode } = result;
  const { StandardOutputContent: stdout = "", StandardErrorContent: stderr = "" } = result;
  if (/^certwheel:end$/m.test(stdout)) return { stdout, stderr };
  if (stdout.startsWith(TOO_LATE)) {
    throw new CertwheelError(`${name} reached the host too late, and was not run`, {
      fix: "Check the host's clock and its SSM Agent, and run again.",
    });
  }
  if (stdout.length >= MAX_OUTPUT || stdout.includes("--output truncated--")) {
    throw new CertwheelError(`the output of ${name} was cut off, so its result is unknown`, {
      fix: `SSM keeps ${MAX_OUTPUT} characters. Find what else prints on the host when a shell starts, and run again.`,
    });
  }
  if (Status === "TimedOut" || Status === "Cancelled" || ResponseCode === -1) {
    const Failure = Status === "TimedOut" ? DeadlineError : CertwheelError;
    throw new Failure(`${name} ended as ${StatusDetails ?? Status}`, {
      fix: "Check the host and its SSM Agent, and run again.",
    });
  }
  if (/^certwheel:begin$/m.test(stdout)) return { stdout, stderr };
  const said = (stderr || stdout).replace(/\p{Cc}+/gu, " ").trim();
  throw new CertwheelError(`${name} did not run the script${said && `: ${said.slice(-500)}`}`, {
    fix: "Check that the document is certwheel's, and the host's free space and SSM Agent log.",
  });
}
