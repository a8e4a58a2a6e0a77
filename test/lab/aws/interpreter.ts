import { StateMachine } from "aws-local-stepfunctions";
import { AwsFault } from "../aws-json.js";
import type { Ecs } from "./ecs.js";
import type { Lambda } from "./lambda.js";
import { arnOf } from "./template.js";

export const PAYLOAD_LIMIT = 262_144;
const SHORT_WAIT_MS = 20;

// The interpreter is written for Node 22.
Promise.withResolvers ??= () => {
  const resolvers = {};
  const promise = new Promise((resolve, reject) => Object.assign(resolvers, { resolve, reject }));
  return { promise, ...resolvers };
};

const statesOf = (machine) =>
  Object.entries(machine.States).flatMap(([name, state]) => [
    [name, state],
    ...[state.ItemProcessor ?? state.Iterator ?? [], state.Branches ?? []].flat().flatMap(statesOf),
  ]);

const tooLarge = (value: unknown) => Buffer.byteLength(JSON.stringify(value ?? null)) > PAYLOAD_LIMIT;

/** The interpreter takes a state's error from `name`. */
function named(error): never {
  throw error instanceof AwsFault ? Object.assign(error, { name: error.code }) : error;
}

/** The interpreter would pass over these in silence. */
const IGNORED = /"(ItemReader|ItemBatcher|ResultWriter|ToleratedFailure\w+|Assign|JSONata)"/;

/** Runs one execution of a definition, with its waits shortened. `ended` says how it closed, and never rejects. */
export function interpret(definition, { input, context, role }, lambda: Lambda, ecs: Ecs) {
  const ignored = IGNORED.exec(JSON.stringify(definition));
  if (ignored) throw new Error(`the interpreter does not know ${ignored[1]}`);
  const running = new Set<() => void>();
  const { promise: ended, resolve } = Promise.withResolvers();
  let closed = false;

  function close(outcome) {
    if (closed) return;
    closed = true;
    run.abort();
    for (const cancel of running) cancel();
    resolve(outcome);
  }

  /** Gives IAM's refusal the name that it has in a state machine. */
  function through(service: string, work) {
    try {
      return work();
    } catch (error) {
      throw error.code === "AccessDeniedException" ? new AwsFault(`${service}.${error.code}`, error.message) : error;
    }
  }

  async function invoke(name: string, event: unknown) {
    through("Lambda", () => role.demand({ action: "lambda:InvokeFunction", resource: lambda.find(name).arn }));
    return lambda.invoke(name, event);
  }

  async function runTask(parameters) {
    const rule = arnOf("events", "rule/StepFunctionsGetEventsForECSTaskRule");
    const watching = ["PutRule", "PutTargets", "DescribeRule"];
    through("Events", () => role.demand(...watching.map((action) => ({ action: `events:${action}`, resource: rule }))));
    const task = through("ECS", () => ecs.runTask(role, parameters));
    const { TaskArn: resource, ClusterArn } = task.description;
    const demand = (action: string) => role.demand({ action, resource, context: { "ecs:cluster": ClusterArn } });
    const cancel = () => {
      try {
        demand("ecs:StopTask");
        task.stop("The Task state in AWS Step Functions execution was aborted");
      } catch (error) {
        // Cancelling is best effort, and the denial is on record.
        if (!(error instanceof AwsFault)) throw error;
      }
    };
    running.add(cancel);
    const description = await task.stopped.finally(() => running.delete(cancel));
    through("ECS", () => demand("ecs:DescribeTasks"));
    if (description.Containers[0].ExitCode !== 0) throw new AwsFault("States.TaskFailed", JSON.stringify(description));
    return description;
  }

  function integrationOf(resource: string) {
    if (resource === "arn:aws:states:::ecs:runTask.sync") return runTask;
    if (resource.startsWith("arn:aws:lambda:")) return (event) => invoke(resource, event);
    if (resource !== "arn:aws:states:::lambda:invoke") throw new Error(`the lab does not know the task ${resource}`);
    return async ({ FunctionName, Payload }) => ({ StatusCode: 200, Payload: await invoke(FunctionName, Payload) });
  }

  function withinLimit(value: unknown, name: string) {
    const cause = `The state/task '${name}' has a payload with a size exceeding the maximum number of bytes.`;
    if (tooLarge(value)) close({ status: "FAILED", error: "States.DataLimitExceeded", cause });
    return value;
  }

  const states = statesOf(definition);
  const waits = Object.fromEntries(states.map(([name]) => [name, SHORT_WAIT_MS]));
  const handlers = states
    .filter(([, { Type }]) => Type === "Task")
    .map(([name, { Resource }]) => {
      const integration = integrationOf(Resource);
      const handler = async (parameters) => {
        // The interpreter goes on retrying after an abort.
        await Promise.resolve();
        withinLimit(parameters, name);
        return closed ? null : withinLimit(await integration(parameters).catch(named), name);
      };
      return [name, handler];
    });
  const run = new StateMachine(definition).run(input, {
    context,
    overrides: {
      taskResourceLocalHandlers: Object.fromEntries(handlers),
      waitTimeOverrides: waits,
      retryIntervalOverrides: waits,
    },
  });

  const watched = (async () => {
    for await (const { type, state } of run.eventLogs)
      if (type === "StateExited") withinLimit(state.output, state.name);
  })();
  const outcome = run.result.then(
    (output) => watched.then(() => ({ status: "SUCCEEDED", output: JSON.stringify(output) })),
    ({ name, cause }) =>
      name === "ExecutionTimeoutError"
        ? { status: "TIMED_OUT" }
        : { status: "FAILED", error: cause?.name, cause: cause?.message },
  );
  void outcome.then(close);
  return { ended, close };
}
