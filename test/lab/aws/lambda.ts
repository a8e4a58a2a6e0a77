import { spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { AwsFault } from "../aws-json.js";
import type { Iam } from "./iam.js";
import type { Logs } from "./logs.js";
import type { Stack } from "./template.js";

const RUNTIME = fileURLToPath(new URL("lambda-runtime.mjs", import.meta.url));

/** A function's own failure. As in Step Functions, the name is its type and the message all of it as JSON. */
export class FunctionError extends Error {
  constructor(error: { errorType: string; errorMessage: string }) {
    super(JSON.stringify(error));
    this.name = error.errorType;
  }
}

export type Lambda = ReturnType<typeof createLambda>;

/** Runs each function from its asset in a process, which serves one event at a time and is kept warm. */
export function createLambda(stack: Stack, iam: Iam, logs: Logs, platformEnv: Record<string, string>) {
  const functions = stack.all("AWS::Lambda::Function").map((each) => ({ ...each, warm: [] }));
  const invocations = [];
  const children = [];

  function find(name: string) {
    const found = functions.find(({ ref, arn }) => name === ref || name === arn);
    if (!found) throw new AwsFault("ResourceNotFoundException", `Function not found: ${name}`);
    return found;
  }

  function coldStart({ ref, arn, Role, Code, Handler, Environment, LoggingConfig, MemorySize = 128 }) {
    const role = iam.assume(Role, "lambda.amazonaws.com", arn);
    const [group, name] = [LoggingConfig?.LogGroup ?? `/aws/lambda/${ref}`, `[$LATEST]${randomUUID()}`];
    const cwd = stack.codeAt(Code.S3Key);
    const own = Environment?.Variables ?? {};
    const env = {
      ...own,
      ...platformEnv,
      ...role.credentials,
      NODE_OPTIONS: `${own.NODE_OPTIONS ?? ""} ${platformEnv.NODE_OPTIONS}`,
      _HANDLER: Handler,
      LAMBDA_TASK_ROOT: cwd,
      AWS_LAMBDA_FUNCTION_NAME: ref,
      AWS_LAMBDA_FUNCTION_MEMORY_SIZE: String(MemorySize),
      AWS_LAMBDA_LOG_GROUP_NAME: group,
      AWS_LAMBDA_LOG_STREAM_NAME: name,
    };
    const started = logs.capture(role, group, name, (log) =>
      spawn(process.execPath, [RUNTIME], { cwd, env, stdio: ["ignore", log, log, "ipc"] }),
    );
    children.push(started.child);
    return started;
  }

  async function invoke(name: string, event: unknown) {
    const found = find(name);
    const { child, stream } = found.warm.pop() ?? coldStart(found);
    const timeoutMs = (found.Timeout ?? 3) * 1000;
    const answered = new AbortController();
    const { signal } = answered;
    const timer = setTimeout(() => child.kill("SIGKILL"), timeoutMs);
    const context = { awsRequestId: randomUUID(), functionName: found.ref, invokedFunctionArn: found.arn };
    child.send({ event, deadline: Date.now() + timeoutMs, ...context });
    const [reply] = await Promise.race([once(child, "message", { signal }), once(child, "exit", { signal })]);
    clearTimeout(timer);
    answered.abort();
    const ended = child.exitCode !== null || child.signalCode !== null;
    if (!ended) found.warm.push({ child, stream });
    const error = ended
      ? { errorType: child.killed ? "Sandbox.Timedout" : "Runtime.ExitError", errorMessage: stream.text().slice(-2000) }
      : reply.error;
    invocations.push({ id: found.id, event, error });
    if (error) throw new FunctionError(error);
    return JSON.parse(reply.payload);
  }

  return {
    find,
    invoke,
    invocations,

    /** As a rule or schedule does it: nobody hears of a failure, and Lambda tries again. */
    async invokeAsync(name: string, event: unknown) {
      const config = stack.all("AWS::Lambda::EventInvokeConfig").find((each) => each.FunctionName === find(name).ref);
      for (let retries = config?.MaximumRetryAttempts ?? 2; retries >= 0; retries--) {
        try {
          return await invoke(name, event);
        } catch (error) {
          if (!(error instanceof FunctionError)) throw error;
        }
      }
    },

    stop() {
      for (const child of children) child.kill("SIGKILL");
    },
  };
}
