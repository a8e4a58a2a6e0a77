import {
  DescribeExecutionCommand,
  ListStateMachinesCommand,
  SFNClient,
  StartExecutionCommand,
} from "@aws-sdk/client-sfn";
import { awsClientOptions, awsErrorName, callAws, explainAws } from "../runtime/aws-call.js";
import type { Clock } from "../runtime/clock.js";
import { InputError } from "../runtime/errors.js";
import type { DynamodbSettings } from "../store/dynamodb/settings.js";
import { namesOf } from "./contract.js";

/** A deployment's executions, through the Step Functions API. */
export class Executions {
  readonly #client: SFNClient;
  #misses = 0;

  constructor(
    private readonly deployment: DynamodbSettings,
    private readonly clock: Clock,
  ) {
    this.#client = new SFNClient(awsClientOptions(deployment.region));
  }

  async findStateMachine(): Promise<string> {
    const { stateMachine } = namesOf(this.deployment.name);
    let nextToken: string | undefined;
    do {
      const command = new ListStateMachinesCommand({ nextToken });
      const page = await this.#call("ListStateMachines", (options) => this.#client.send(command, options));
      const arn = page.stateMachines?.find(({ name }) => name === stateMachine)?.stateMachineArn;
      if (arn) return arn;
      nextToken = page.nextToken;
    } while (nextToken);
    throw new InputError(`There is no state machine named ${stateMachine} in this account and Region.`, {
      fix: "Deploy the stack, or check your AWS profile and store.region.",
    });
  }

  /** Starts the execution unless one of that name has been started, and returns its ARN. */
  async start(stateMachineArn: string, name: string, input: object): Promise<string> {
    const command = new StartExecutionCommand({ stateMachineArn, name, input: JSON.stringify(input) });
    await this.#call("StartExecution", (options) =>
      this.#client.send(command, options).catch((error) => {
        if (awsErrorName(error) !== "ExecutionAlreadyExists") throw error;
      }),
    );
    return `${stateMachineArn.replace(":stateMachine:", ":execution:")}:${name}`;
  }

  async describe(executionArn: string) {
    const command = new DescribeExecutionCommand({ executionArn });
    const { status, error, cause } = await this.#call("DescribeExecution", (options) =>
      // The call is eventually consistent, so an execution that has just been started may not show yet.
      this.#client.send(command, options).catch((failure) => {
        if (awsErrorName(failure) !== "ExecutionDoesNotExist" || ++this.#misses > 10) throw failure;
        return { status: undefined, error: undefined, cause: undefined };
      }),
    );
    return { status: status ?? "RUNNING", error, cause };
  }

  close(): void {
    this.#client.destroy();
  }

  #call<T>(action: string, send: (options: { abortSignal: AbortSignal }) => Promise<T>): Promise<T> {
    return callAws(send, { clock: this.clock }).catch((cause) => {
      throw explainAws(cause, "Step Functions", `states:${action}`);
    });
  }
}
