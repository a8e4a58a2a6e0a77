import { request as forward, type IncomingMessage, type ServerResponse } from "node:http";
import { CreateTableCommand, PutItemCommand, paginateScan, waitUntilTableExists } from "@aws-sdk/client-dynamodb";
import { marshall, unmarshall } from "@aws-sdk/util-dynamodb";
import { startDynamodb } from "../dynamodb.js";
import type { Stack } from "./template.js";

/** The template's tables, in dynalite. */
export async function startTables(stack: Stack) {
  const { url, client, stop } = await startDynamodb();
  const tables = [...stack.all("AWS::DynamoDB::Table"), ...stack.all("AWS::DynamoDB::GlobalTable")];
  for (const { ref: TableName, KeySchema, AttributeDefinitions, GlobalSecondaryIndexes } of tables) {
    const schema = { KeySchema, AttributeDefinitions, GlobalSecondaryIndexes };
    await client.send(new CreateTableCommand({ TableName, BillingMode: "PAY_PER_REQUEST", ...schema }));
    await waitUntilTableExists({ client, minDelay: 0.01, maxDelay: 0.1, maxWaitTime: 30 }, { TableName });
  }

  return {
    names: tables.map(({ ref }) => ref),
    partitionKey: (name: string) =>
      tables.find(({ ref }) => ref === name)?.KeySchema.find(({ KeyType }) => KeyType === "HASH").AttributeName,
    /** Writes as another tool would. */
    put: (TableName: string, item: object) => client.send(new PutItemCommand({ TableName, Item: marshall(item) })),
    async items(TableName: string) {
      const items = [];
      for await (const page of paginateScan({ client }, { TableName }))
        items.push(...page.Items.map((i) => unmarshall(i)));
      return items;
    },
    handle(request: IncomingMessage, response: ServerResponse) {
      const onward = forward(url, { method: request.method, headers: request.headers }, (answer) =>
        answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
      );
      request.pipe(onward.on("error", () => response.destroy()));
    },
    stop,
  };
}
