import {
  DescribeInstanceInformationCommand,
  GetCommandInvocationCommand,
  type GetCommandInvocationResult,
  type InstanceInformation,
  type InstanceInformationStringFilter,
  SendCommandCommand,
  type SendCommandRequest,
  SSMClient,
} from "@aws-sdk/client-ssm";
import type { PlatformServices } from "../../../rotation/device.js";
import {
  awsClientOptions,
  awsErrorName,
  callAws,
  explainAws,
  isThrottling,
  isTransient,
} from "../../../runtime/aws-call.js";
import type { Clock } from "../../../runtime/clock.js";
import { CertwheelError } from "../../../runtime/errors.js";
import { Semaphore } from "../../../runtime/semaphore.js";
import { SSM_HOST_TAG } from "./document.js";

/** The whole account shares SSM's request limits. A call that is backing off keeps its place, which slows the rest. */
const CALLS_AT_ONCE = 4;

/** The three calls that certwheel makes, with errors in the operator's terms. */
export class SsmApi {
  readonly #client: SSMClient;
  readonly #lookUps = new Semaphore(CALLS_AT_ONCE);
  readonly #sends = new Semaphore(CALLS_AT_ONCE);
  readonly #polls = new Semaphore(CALLS_AT_ONCE);

  constructor(
    private readonly deployment: PlatformServices["deployment"],
    private readonly clock: Clock,
  ) {
    this.#client = new SSMClient(awsClientOptions(deployment?.region));
  }

  async instances(filter: InstanceInformationStringFilter, signal: AbortSignal): Promise<InstanceInformation[]> {
    const found: InstanceInformation[] = [];
    let NextToken: string | undefined;
    try {
      do {
        const command = new DescribeInstanceInformationCommand({ Filters: [filter], MaxResults: 50, NextToken });
        const page = await this.#call(this.#lookUps, (options) => this.#client.send(command, options), signal);
        found.push(...(page.InstanceInformationList ?? []));
        NextToken = page.NextToken;
      } while (NextToken);
    } catch (cause) {
      signal.throwIfAborted();
      if (awsErrorName(cause) === "InvalidInstanceId") return [];
      throw explainAws(cause, "the host cannot be looked up in Systems Manager", "ssm:DescribeInstanceInformation");
    }
    return found;
  }

  /** Returns the command's id. `request` is called for each try, since a try may have had a long wait. */
  async send(request: () => SendCommandRequest, signal: AbortSignal): Promise<string> {
    const { Command } = await this.#call(
      this.#sends,
      (options) => this.#client.send(new SendCommandCommand(request()), options),
      signal,
    ).catch((cause) => {
      signal.throwIfAborted();
      throw this.#refusal(cause, request());
    });
    if (Command?.CommandId) return Command.CommandId;
    throw new CertwheelError("Systems Manager gave no id for the command", {
      fix: "Check that the endpoint is SSM's.",
    });
  }

  /** The command runs on whether or not it can be seen, so a passing failure is returned as text, not thrown. */
  async invocation(
    CommandId: string,
    InstanceId: string,
    signal: AbortSignal,
  ): Promise<GetCommandInvocationResult | string> {
    const command = new GetCommandInvocationCommand({ CommandId, InstanceId });
    try {
      return await this.#call(this.#polls, (options) => this.#client.send(command, options), signal);
    } catch (cause) {
      signal.throwIfAborted();
      const name = awsErrorName(cause);
      if (name === "InvocationDoesNotExist" || isThrottling(cause)) return name;
      if (isTransient(cause)) return "no answer from Systems Manager";
      throw explainAws(cause, `the result of SSM command ${CommandId} cannot be read`, "ssm:GetCommandInvocation");
    }
  }

  close(): void {
    this.#client.destroy();
  }

  #call<T>(turns: Semaphore, send: (options: { abortSignal: AbortSignal }) => Promise<T>, signal: AbortSignal) {
    return turns.run(() => callAws(send, { clock: this.clock, signal }), signal);
  }

  #refusal(cause: unknown, { DocumentName, InstanceIds }: SendCommandRequest): CertwheelError {
    const name = awsErrorName(cause);
    const allow = `ssm:SendCommand on the document ${DocumentName} and on the instance`;
    const error = explainAws(cause, `${DocumentName} cannot be run on ${InstanceIds}`, allow);
    const instead = (fix: string) => new CertwheelError(error.message, { fix });
    if (name === "InvalidDocument") return instead("Deploy the stack, or create the document, in this Region.");
    if (name === "InvalidParameters") return instead("Bring the document up to this release: deploy the stack again.");
    if (name === "InvalidInstanceId") return instead("Check that the host and its SSM Agent are running.");
    if (name.startsWith("AccessDenied") && this.deployment) {
      return instead(
        `Tag the instance ${SSM_HOST_TAG}=${this.deployment.name}. With a role of your own, allow ${allow}.`,
      );
    }
    return error;
  }
}
