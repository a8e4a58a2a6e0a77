import { resolve } from "node:path";
import { z } from "zod";
import type { Store } from "../rotation/store.js";
import { dynamodbSettings } from "./dynamodb/settings.js";

export const storeSettings = z.discriminatedUnion("type", [
  z.strictObject({
    type: z.literal("sqlite").describe("One file, for the processes of one machine."),
    path: z.string().min(1).default("state/certwheel.db").describe("The database file. Keep it on a local disk."),
  }),
  dynamodbSettings,
]);
export type StoreSettings = z.output<typeof storeSettings>;

export async function openStore(settings: StoreSettings, directory: string): Promise<Store> {
  if (settings.type === "dynamodb") return (await import("./dynamodb/dynamodb-store.js")).openDynamodbStore(settings);
  const { openSqliteStore } = await import("./sqlite/sqlite-store.js");
  return openSqliteStore(resolve(directory, settings.path));
}
