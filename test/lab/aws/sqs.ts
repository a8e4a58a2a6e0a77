import { createHash, randomUUID } from "node:crypto";
import { AwsFault } from "../aws-json.js";
import type { Iam } from "./iam.js";
import { FunctionError, type Lambda } from "./lambda.js";
import type { Stack } from "./template.js";

const POLLING = ["sqs:ReceiveMessage", "sqs:DeleteMessage", "sqs:GetQueueAttributes"];

/** Standard queues, and Lambda's polling of them. A visibility time-out passes at once. */
export function createSqs(stack: Stack, iam: Iam, lambda: Lambda) {
  const queues = stack.all("AWS::SQS::Queue").map((queue) => ({ ...queue, messages: [] }));
  const withArn = (arn: string) => queues.find((queue) => queue.arn === arn);

  function SendMessage({ QueueUrl, MessageBody }) {
    const queue = queues.find(({ ref }) => ref === QueueUrl);
    if (!queue) throw new AwsFault("QueueDoesNotExist", "The specified queue does not exist.");
    if (!MessageBody) throw new AwsFault("MissingParameter", "The request must contain the parameter MessageBody.");
    const [messageId, md5OfBody] = [randomUUID(), createHash("md5").update(MessageBody).digest("hex")];
    queue.messages.push({ messageId, body: MessageBody, md5OfBody, receives: 0 });
    return { MessageId: messageId, MD5OfMessageBody: md5OfBody };
  }

  async function failuresOf({ FunctionName, FunctionResponseTypes = [], EventSourceArn }, batch) {
    const Records = batch.map(({ receives, ...message }) => ({
      ...message,
      receiptHandle: randomUUID(),
      attributes: { ApproximateReceiveCount: String(receives) },
      messageAttributes: {},
      eventSource: "aws:sqs",
      eventSourceARN: EventSourceArn,
    }));
    try {
      const reply = await lambda.invoke(FunctionName, { Records });
      if (!FunctionResponseTypes.includes("ReportBatchItemFailures")) return [];
      const failed = (reply?.batchItemFailures ?? []).map(({ itemIdentifier }) =>
        batch.find(({ messageId }) => messageId === itemIdentifier),
      );
      return failed.includes(undefined) ? batch : failed;
    } catch (error) {
      if (error instanceof FunctionError) return batch;
      throw error;
    }
  }

  return {
    operations: { SendMessage },
    named: (name: string) => queues.find(({ QueueName }) => QueueName === name),

    /** Delivers until each queue that a function polls is empty. */
    async drain() {
      for (const mapping of stack.all("AWS::Lambda::EventSourceMapping")) {
        const { arn, messages, RedrivePolicy, VisibilityTimeout = 30 } = withArn(mapping.EventSourceArn);
        const consumer = lambda.find(mapping.FunctionName);
        if (VisibilityTimeout < consumer.Timeout) throw new Error(`${arn} hides a message for too short a time`);
        const role = iam.assume(consumer.Role, "lambda.amazonaws.com", consumer.arn);
        role.demand(...POLLING.map((action) => ({ action, resource: arn })));
        while (messages.length > 0) {
          const batch = messages.splice(0, mapping.BatchSize ?? 10);
          for (const message of batch) message.receives++;
          for (const message of await failuresOf(mapping, batch)) {
            const spent = message.receives >= RedrivePolicy.maxReceiveCount;
            (spent ? withArn(RedrivePolicy.deadLetterTargetArn).messages : messages).push(message);
          }
        }
      }
    },
  };
}
