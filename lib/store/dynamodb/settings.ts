import { z } from "zod";

export const dynamodbSettings = z.strictObject({
  type: z.literal("dynamodb").describe("The tables of a deployment on AWS."),
  name: z
    .string()
    .regex(/^[a-z][a-z0-9-]{1,38}[a-z0-9]$/, "must be 3 to 40 lower-case letters, digits and inner hyphens")
    .describe("Names the deployment, such as `certwheel-prod`, and through it the tables and every other resource."),
  region: z.string().min(1).optional().describe("Its AWS Region. Default: that of your AWS profile."),
});
export type DynamodbSettings = z.output<typeof dynamodbSettings>;

/** The stack creates these, and the store uses them. */
export function tablesOf(name: string) {
  return {
    /** Items as Ottr has them, each with a `revision` beside its fields. */
    assets: { name: `${name}-assets`, partitionKey: "system_name" },
    /** Every other collection. */
    state: { name: `${name}-state`, partitionKey: "collection", sortKey: "key", timeToLive: "expires_at" },
  } as const;
}
