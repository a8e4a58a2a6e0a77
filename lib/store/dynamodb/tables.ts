import {
  BatchGetItemCommand,
  DeleteItemCommand,
  DynamoDBClient,
  GetItemCommand,
  PutItemCommand,
  type PutItemInput,
  QueryCommand,
  ScanCommand,
} from "@aws-sdk/client-dynamodb";
import type { Page, PageRequest, Revision, Stored } from "../../rotation/store.js";
import { type AwsCall, awsClientOptions, awsErrorName, callAws, explainAws } from "../../runtime/aws-call.js";
import { MINUTE } from "../../runtime/clock.js";
import { CertwheelError, DeadlineError } from "../../runtime/errors.js";
import { pollUntil, uninterrupted } from "../../runtime/waiting.js";
import { type Item, type Shelf, UNSTAMPED } from "./items.js";

export const MAX_BATCH = 100;

/** `unsure`: refused, but an earlier try of the same call may have been carried out. */
export type Verdict = "done" | "refused" | "unsure";

type Send<T> = (options: { abortSignal: AbortSignal }) => Promise<T>;

/** The six calls that the store makes, all consistent, with errors in the operator's terms. */
export class Tables {
  readonly #client: DynamoDBClient;

  constructor(
    region: string | undefined,
    private readonly limits: AwsCall,
  ) {
    this.#client = new DynamoDBClient(awsClientOptions(region));
  }

  async get(shelf: Shelf, key: string): Promise<Stored | undefined> {
    const command = new GetItemCommand({ TableName: shelf.table, Key: shelf.keyOf(key), ConsistentRead: true });
    const { Item } = await this.#call(shelf, "GetItem", (options) => this.#client.send(command, options));
    return Item && shelf.toStored(Item);
  }

  /** Up to `MAX_BATCH` keys. */
  getMany(shelf: Shelf, keys: readonly string[]): Promise<Map<string, Stored>> {
    const found = new Map<string, Stored>();
    let Keys = keys.map(shelf.keyOf);
    const ask = async () => {
      const command = new BatchGetItemCommand({ RequestItems: { [shelf.table]: { Keys, ConsistentRead: true } } });
      const answer = await this.#call(shelf, "BatchGetItem", (options) => this.#client.send(command, options));
      for (const stored of answer.Responses?.[shelf.table]?.map(shelf.toStored) ?? []) found.set(stored.key, stored);
      Keys = answer.UnprocessedKeys?.[shelf.table]?.Keys ?? [];
      return Keys.length === 0 ? found : undefined;
    };
    return pollUntil(ask, {
      clock: this.limits.clock,
      signal: uninterrupted(),
      timeoutMs: 2 * MINUTE,
      maxIntervalMs: 1000,
      timedOut: () =>
        new DeadlineError(`DynamoDB table ${shelf.table}: ${Keys.length} keys were still unread after 2 minutes.`, {
          fix: "Check the table's read capacity, and try again.",
        }),
    });
  }

  async page(shelf: Shelf, { after, limit, descending }: PageRequest): Promise<Page> {
    const { partition } = shelf;
    const request = {
      TableName: shelf.table,
      ConsistentRead: true,
      Limit: limit,
      ExclusiveStartKey: after === undefined ? undefined : shelf.keyOf(after),
    };
    const query = ({ attribute, value }: NonNullable<typeof partition>) =>
      new QueryCommand({
        ...request,
        KeyConditionExpression: "#partition = :partition",
        ExpressionAttributeNames: { "#partition": attribute },
        ExpressionAttributeValues: { ":partition": { S: value } },
        ScanIndexForward: !descending,
      });
    const { Items = [], LastEvaluatedKey } = partition
      ? await this.#call(shelf, "Query", (options) => this.#client.send(query(partition), options))
      : await this.#call(shelf, "Scan", (options) => this.#client.send(new ScanCommand(request), options));
    return { items: Items.map(shelf.toStored), next: LastEvaluatedKey?.[shelf.keyAttribute]?.S };
  }

  put(shelf: Shelf, item: Item, expected: Revision | undefined): Promise<Verdict> {
    const command = new PutItemCommand({ TableName: shelf.table, Item: item, ...conditionOf(shelf, expected) });
    return this.#write(shelf, "PutItem", (options) => this.#client.send(command, options));
  }

  delete(shelf: Shelf, key: string, expected: Revision): Promise<Verdict> {
    const condition = conditionOf(shelf, expected);
    const command = new DeleteItemCommand({ TableName: shelf.table, Key: shelf.keyOf(key), ...condition });
    return this.#write(shelf, "DeleteItem", (options) => this.#client.send(command, options));
  }

  close(): void {
    this.#client.destroy();
  }

  #write(shelf: Shelf, action: string, send: Send<unknown>): Promise<Verdict> {
    let tries = 0;
    return this.#call(shelf, action, async (options) => {
      tries++;
      try {
        await send(options);
        return "done";
      } catch (error) {
        if (awsErrorName(error) !== "ConditionalCheckFailedException") throw error;
        return tries === 1 ? "refused" : "unsure";
      }
    });
  }

  async #call<T>({ table }: Shelf, action: string, send: Send<T>): Promise<T> {
    try {
      return await callAws(send, this.limits);
    } catch (cause) {
      if (awsErrorName(cause) !== "ResourceNotFoundException") {
        throw explainAws(cause, `DynamoDB table ${table}`, `dynamodb:${action} on the table ${table}`);
      }
      throw new CertwheelError(`There is no DynamoDB table ${table} in ${await this.#client.config.region()}.`, {
        fix: "Deploy the stack first. If it is deployed, check store.name, store.region and which account your credentials are for.",
      });
    }
  }
}

type Condition = Pick<PutItemInput, "ConditionExpression" | "ExpressionAttributeNames" | "ExpressionAttributeValues">;

function conditionOf({ keyAttribute }: Shelf, expected: Revision | undefined): Condition {
  if (expected === undefined) {
    return { ConditionExpression: "attribute_not_exists(#key)", ExpressionAttributeNames: { "#key": keyAttribute } };
  }
  if (expected === UNSTAMPED) {
    return {
      ConditionExpression: "attribute_exists(#key) AND (NOT attribute_type(#revision, :text) OR #revision = :expected)",
      ExpressionAttributeNames: { "#key": keyAttribute, "#revision": "revision" },
      ExpressionAttributeValues: { ":text": { S: "S" }, ":expected": { S: expected } },
    };
  }
  return {
    ConditionExpression: "#revision = :expected",
    ExpressionAttributeNames: { "#revision": "revision" },
    ExpressionAttributeValues: { ":expected": { S: expected } },
  };
}
