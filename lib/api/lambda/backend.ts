import { SendMessageCommand, SQSClient } from "@aws-sdk/client-sqs";
import { VARIABLES } from "../../cloud/contract.js";
import { deploymentOf, variable } from "../../cloud/deployment.js";
import { Executions } from "../../cloud/executions.js";
import { type RunRequest, storeRequest } from "../../cloud/requests.js";
import { Engine } from "../../engine/engine.js";
import type { Wiring } from "../../engine/wiring.js";
import type { Actor } from "../../rotation/audit/audit.js";
import type { CaEvent } from "../../rotation/certificates/ca-events.js";
import { newId } from "../../rotation/ids.js";
import { awsClientOptions, callAws, explainAws } from "../../runtime/aws-call.js";
import { messageOf } from "../../runtime/errors.js";
import type { Backend, Job } from "../backend.js";

function requestFor(job: Job): Omit<RunRequest, "actor"> {
  if (job.type === "order") return { input: {}, errand: { type: "order", id: job.id } };
  const { assets } = job;
  if (job.type === "rotate") return { input: { assets, fresh: job.fresh, force: job.force }, attended: job.attended };
  if (job.type === "revoke" && job.replace) return { input: { assets, force: job.force } };
  return { input: {}, errand: { type: job.type, assets } };
}

/** The backend of the Lambda: jobs become executions, and CAs' events go to a queue. */
export class CloudBackend implements Backend {
  readonly #executions: Executions;
  readonly #queues: SQSClient;

  constructor(
    readonly wiring: Wiring,
    readonly addressOf: Backend["addressOf"],
  ) {
    const deployment = deploymentOf(wiring.config);
    this.#executions = new Executions(deployment, wiring.services.clock);
    this.#queues = new SQSClient({ ...awsClientOptions(deployment.region), useQueueUrlAsEndpoint: false });
  }

  engine(actor: Actor): Engine {
    return new Engine(this.wiring).as(actor);
  }

  async start(job: Job, actor: Actor): Promise<void> {
    const run = job.type === "order" ? `order-${newId(this.wiring.services.clock.now())}` : job.run;
    await storeRequest(run, { ...requestFor(job), actor }, this.wiring);
    await this.#executions.start(variable(VARIABLES.stateMachineArn), run, { Comment: `The API's ${job.type} job` });
  }

  async accept(event: CaEvent): Promise<void> {
    const QueueUrl = variable(VARIABLES.caEventsUrl);
    const command = new SendMessageCommand({ QueueUrl, MessageBody: JSON.stringify(event) });
    const { clock } = this.wiring.services;
    await callAws((options) => this.#queues.send(command, options), { clock }).catch((cause) => {
      throw explainAws(cause, "SQS", "sqs:SendMessage");
    });
  }

  log(message: string, error?: unknown): void {
    const cause = error === undefined ? undefined : (error instanceof Error && error.stack) || messageOf(error);
    const { redact } = this.wiring;
    console.error(JSON.stringify({ level: "error", msg: redact(message), cause: cause && redact(cause) }));
  }

  async close(): Promise<void> {
    this.#executions.close();
    this.#queues.destroy();
    await this.wiring.close();
  }
}
