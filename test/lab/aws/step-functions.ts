import { randomUUID } from "node:crypto";
import { AwsFault } from "../aws-json.js";
import type { Ecs } from "./ecs.js";
import type { Iam } from "./iam.js";
import { interpret, PAYLOAD_LIMIT } from "./interpreter.js";
import type { Lambda } from "./lambda.js";
import type { Stack } from "./template.js";

const NAME = /^[^\s\p{Cc}<>{}[\]?*"#%\\^|~`$&,;:/]{1,80}$/u;
const LOG_DELIVERY = [
  ...["Create", "Get", "Update", "Delete"].map((verb) => `logs:${verb}LogDelivery`),
  ...["ListLogDeliveries", "PutResourcePolicy", "DescribeResourcePolicies", "DescribeLogGroups"].map(
    (s) => `logs:${s}`,
  ),
];

function parseInput(input: string) {
  if (Buffer.byteLength(input) > PAYLOAD_LIMIT) {
    throw new AwsFault("ValidationException", `input must have length less than or equal to ${PAYLOAD_LIMIT}`);
  }
  try {
    return JSON.parse(input);
  } catch (error) {
    throw new AwsFault("InvalidExecutionInput", `Invalid State Machine Execution Input: ${error.message}`);
  }
}

/** The Step Functions API. `announce` gets each execution as its status changes. */
export function createStepFunctions(stack: Stack, iam: Iam, lambda: Lambda, ecs: Ecs, announce) {
  const machines = stack.all("AWS::StepFunctions::StateMachine").map((machine) => ({
    ...machine,
    name: machine.arn.split(":").at(-1),
    definition: machine.Definition ?? JSON.parse(machine.DefinitionString),
  }));
  const executions = [];
  const runs = new Map();

  function find(arn: string) {
    const execution = executions.find(({ executionArn }) => executionArn === arn);
    if (!execution) throw new AwsFault("ExecutionDoesNotExist", `Execution Does Not Exist: '${arn}'`);
    return execution;
  }

  function StartExecution({ stateMachineArn, name = randomUUID(), input = "{}" }) {
    const machine = machines.find(({ arn }) => arn === stateMachineArn);
    if (!machine) throw new AwsFault("StateMachineDoesNotExist", `State Machine Does Not Exist: '${stateMachineArn}'`);
    if (!NAME.test(name)) throw new AwsFault("InvalidName", `Invalid Name: '${name}'`);
    const parsed = parseInput(input);
    const executionArn = `${stateMachineArn.replace(":stateMachine:", ":execution:")}:${name}`;
    if (runs.has(executionArn)) {
      const earlier = find(executionArn);
      if (earlier.status === "RUNNING" && earlier.input === input)
        return { executionArn, startDate: earlier.startDate };
      throw new AwsFault("ExecutionAlreadyExists", `Execution Already Exists: '${executionArn}'`);
    }
    const role = iam.assume(machine.RoleArn, "states.amazonaws.com", machine.arn);
    if (machine.LoggingConfiguration) role.demand(...LOG_DELIVERY.map((action) => ({ action, resource: "*" })));
    const context = {
      Execution: { Id: executionArn, Name: name, RoleArn: machine.RoleArn },
      StateMachine: { Id: machine.arn, Name: machine.name },
    };
    const { ended, close } = interpret(machine.definition, { input: parsed, context, role }, lambda, ecs);
    const execution = { executionArn, stateMachineArn, name, input, status: "RUNNING", startDate: Date.now() / 1000 };
    executions.push(execution);
    announce(execution);
    const announced = ended.then((outcome) =>
      announce(Object.assign(execution, outcome, { stopDate: Date.now() / 1000 })),
    );
    runs.set(executionArn, { close, announced });
    return { executionArn, startDate: execution.startDate };
  }

  return {
    machines,
    executions,
    ended: () => Promise.all([...runs.values()].map(({ announced }) => announced)),
    operations: {
      StartExecution,
      DescribeExecution: ({ executionArn }) => find(executionArn),
      ListStateMachines: () => ({
        stateMachines: machines.map(({ arn, name }) => ({
          stateMachineArn: arn,
          name,
          type: "STANDARD",
          creationDate: 0,
        })),
      }),
      async StopExecution({ executionArn, error = undefined, cause = undefined }) {
        const execution = find(executionArn);
        runs.get(executionArn).close({ status: "ABORTED", error, cause });
        await runs.get(executionArn).announced;
        return { stopDate: execution.stopDate };
      },
    },
  };
}
