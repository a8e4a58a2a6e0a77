import { z } from "zod";

const ids = (prefix: string) =>
  z.string().regex(new RegExp(`^${prefix}-[0-9a-f]+$`), `must be an id such as ${prefix}-0a1b2c3d`);

/** The config's `aws` object: how the stack is built. Its resources are named after `store.name`. */
export const awsSettings = z.strictObject({
  account: z
    .string()
    .regex(/^\d{12}$/, "must be 12 digits")
    .optional()
    .describe("Refuse to deploy to any other account."),
  schedule: z
    .string()
    .regex(/^(cron|rate)\(.+\)$/, "must be cron(...) or rate(...)")
    .default("cron(0 2 * * ? *)")
    .describe("When to scan, as an EventBridge Scheduler expression. At least daily."),
  time_zone: z.string().min(1).default("UTC").describe("Of `schedule`."),
  vpc: z
    .strictObject({
      id: ids("vpc").describe("The VPC."),
      subnets: z
        .array(z.strictObject({ id: ids("subnet"), availability_zone: z.string().min(1) }))
        .min(2)
        .describe("Private subnets, as `{id, availability_zone}`, in at least two zones."),
    })
    .optional()
    .describe("An existing VPC. Default: a new one."),
  create_zones: z.array(z.string()).default([]).describe("The `route53` zones of `dns.zones` that the stack creates."),
  max_tasks: z.int().min(1).max(40).default(20).describe("Fargate tasks at once. The default quota allows 24."),
  batch_size: z.int().min(1).max(1000).default(100).describe("Assets for each task."),
  task_deadline_minutes: z
    .number()
    .positive()
    .max(720)
    .default(60)
    .describe("After this a task starts nothing new, and finishes or undoes what it has in hand."),
  log_retention_days: z.int().default(90).describe("One of the periods that CloudWatch Logs offers."),
  alarm_emails: z.array(z.email()).default([]).describe("Subscribed to the alarm topic."),
  expiry_alarm_days: z.number().positive().default(7).describe("Alarm when any certificate has fewer days left."),
});
export type AwsSettings = z.output<typeof awsSettings>;
