import { once } from "node:events";
import type { AddressInfo } from "node:net";
import { CreateTableCommand, DescribeTableCommand, DynamoDBClient } from "@aws-sdk/client-dynamodb";
import dynalite from "dynalite";
import { tablesOf } from "../../lib/store/dynamodb/settings.js";
import { awsEnvironment } from "./aws-json.js";

export type Dynamodb = Awaited<ReturnType<typeof startDynamodb>>;

/** dynalite, in memory and in this process. */
export async function startDynamodb() {
  const server = dynalite({ createTableMs: 0, deleteTableMs: 0, updateTableMs: 0 });
  server.keepAliveTimeout = 60_000;
  server.listen(0, "127.0.0.1");
  await once(server, "listening");
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const env = awsEnvironment(url);
  const credentials = { accessKeyId: env.AWS_ACCESS_KEY_ID, secretAccessKey: env.AWS_SECRET_ACCESS_KEY };
  const client = new DynamoDBClient({ endpoint: url, region: env.AWS_REGION, credentials });

  async function createTable(TableName: string, keys: string[]) {
    await client.send(
      new CreateTableCommand({
        TableName,
        BillingMode: "PAY_PER_REQUEST",
        AttributeDefinitions: keys.map((AttributeName) => ({ AttributeName, AttributeType: "S" })),
        KeySchema: keys.map((AttributeName, index) => ({ AttributeName, KeyType: index === 0 ? "HASH" : "RANGE" })),
      }),
    );
    while ((await client.send(new DescribeTableCommand({ TableName }))).Table?.TableStatus !== "ACTIVE");
  }

  return {
    url,
    env,
    /** For looking at the tables, and writing to them, as another tool would. */
    client,
    /** The tables of the deployment `name`. */
    async createTables(name: string) {
      const { assets, state } = tablesOf(name);
      await createTable(assets.name, [assets.partitionKey]);
      await createTable(state.name, [state.partitionKey, state.sortKey]);
    },
    async stop() {
      client.destroy();
      const closed = new Promise((resolve) => server.close(resolve));
      server.closeAllConnections();
      await closed;
    },
  };
}
