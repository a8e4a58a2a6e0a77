import { z } from "zod";
import { zoneName } from "../dns/fields.js";
import { kmsKeyArn } from "./vault.js";

const RETENTION_DAYS = [
  1, 3, 5, 7, 14, 30, 60, 90, 120, 150, 180, 365, 400, 545, 731, 1096, 1827, 2192, 2557, 2922, 3288, 3653,
];
const MINUTES_IN: Record<string, number> = { minute: 1, hour: 60, day: 1440 };

/** The alarm for a missed scan counts on one every day. */
function isDaily(schedule: string): boolean {
  const [, count, unit = ""] = /^rate\(([1-9]\d*) (minute|hour|day)s?\)$/.exec(schedule) ?? [];
  if (count) return Number(count) * (MINUTES_IN[unit] ?? 0) <= 1440;
  return /^cron\([\d*,/-]+ [\d*,/-]+ (\* \* \?|\? \* \*) \*\)$/.test(schedule);
}

function isTimeZone(timeZone: string): boolean {
  try {
    return /^[a-z]/i.test(new Intl.DateTimeFormat("en", { timeZone }).resolvedOptions().timeZone);
  } catch {
    return false;
  }
}

const ids = (prefix: string) =>
  z.string().regex(new RegExp(`^${prefix}-[0-9a-f]+$`), `must be an id such as ${prefix}-0a1b2c3d`);

const gatewaySettings = z
  .strictObject({
    vpc_endpoints: z
      .array(ids("vpce"))
      .min(1)
      .refine((list) => new Set(list).size === list.length, "lists an endpoint twice")
      .optional()
      .describe("Makes it private: the `execute-api` interface endpoints that may reach it."),
    allowed_ranges: z
      .array(
        z
          .cidrv4("must be an IPv4 range such as 203.0.113.0/24")
          .refine((range) => !/\/[0-7]$/.test(range), "must be no wider than /8: the API is never open to all"),
      )
      .min(1)
      .max(100)
      .optional()
      .describe("Or: the public IPv4 ranges that may reach it, none wider than /8."),
    requests_per_second: z.int().min(1).max(10_000).default(100).describe("The gateway's limit, for all callers."),
    burst: z.int().min(1).max(5000).default(200).describe("How many requests may come at once."),
    set_log_role: z
      .boolean()
      .default(true)
      .describe("Set API Gateway's logging role, of which an account has one for each Region. `false` if it has one."),
  })
  .refine(
    ({ vpc_endpoints, allowed_ranges }) => !vpc_endpoints !== !allowed_ranges,
    "needs either vpc_endpoints or allowed_ranges: the API is never open to all",
  );
export type GatewaySettings = z.output<typeof gatewaySettings>;

/** The config's `aws` object: how the stack is built. Its resources are named after `store.name`. */
export const awsSettings = z.strictObject({
  account: z
    .string()
    .regex(/^\d{12}$/, "must be 12 digits")
    .optional()
    .describe("Refuse to deploy to any other account."),
  schedule: z
    .string()
    .refine(isDaily, "must run at least daily, as cron(MINUTES HOURS * * ? *) or rate(12 hours) do")
    .default("cron(0 2 * * ? *)")
    .describe("When to scan, as an EventBridge Scheduler expression. At least daily."),
  check_schedule: z
    .string()
    .regex(
      /^(off|rate\([1-9]\d* (minute|hour|day)s?\)|cron\(([\w*?,/#-]+ ){5}[\d*,/-]+\))$/,
      'must be "off", or an expression such as cron(0 0 * * ? *) or rate(6 hours)',
    )
    .optional()
    .describe("When to run `check`, in the same form, or `off`. Default: daily, two hours before the first scan."),
  time_zone: z
    .string()
    .refine((zone) => zone === "UTC" || isTimeZone(zone), "must be a time zone such as Europe/Paris")
    .default("UTC")
    .describe("Of both schedules."),
  vpc: z
    .strictObject({
      id: ids("vpc").describe("The VPC."),
      subnets: z
        .array(z.strictObject({ id: ids("subnet"), availability_zone: z.string().min(1) }))
        .refine(
          (subnets) => new Set(subnets.map((subnet) => subnet.availability_zone)).size > 1,
          "must lie in at least two availability zones",
        )
        .refine((subnets) => new Set(subnets.map(({ id }) => id)).size === subnets.length, "lists a subnet twice")
        .describe("Private subnets, as `{id, availability_zone}`, in at least two zones."),
    })
    .optional()
    .describe("An existing VPC. Default: a new one."),
  vpc_cidr: z
    .cidrv4("must be an IPv4 range such as 10.255.0.0/22")
    .refine((range) => /\/(1[6-9]|2[0-4])$/.test(range), "must be from /16 to /24")
    .default("10.255.0.0/22")
    .describe("The addresses of a new VPC. They must not overlap your devices' networks."),
  api: gatewaySettings.optional().describe("Deploys the API. Default: there is none."),
  create_zones: z.array(zoneName).default([]).describe("The `route53` zones of `dns.zones` that the stack creates."),
  max_tasks: z.int().min(1).max(40).default(20).describe("Fargate tasks at once. The default quota allows 24."),
  batch_size: z.int().min(1).max(1000).default(100).describe("Assets for each task."),
  task_memory_mib: z.literal([512, 1024, 2048]).default(512).describe("Of each task, which has 0.25 vCPU."),
  architecture: z.enum(["x86_64", "arm64"]).default("x86_64").describe("Of the tasks and the Lambdas."),
  secret_keys: z
    .array(kmsKeyArn)
    .default([])
    .describe("ARNs of your own KMS keys, if they encrypt secrets that the config names."),
  task_deadline_minutes: z
    .number()
    .positive()
    .max(720)
    .default(60)
    .describe("After this a task starts nothing new, and finishes or undoes what it has in hand."),
  log_retention_days: z.literal(RETENTION_DAYS).default(90).describe("One of the periods that CloudWatch Logs offers."),
  alarm_emails: z.array(z.email()).default([]).describe("Subscribed to the alarm topic."),
  expiry_alarm_days: z.number().positive().default(7).describe("Alarm when any certificate has fewer days left."),
});
export type AwsSettings = z.output<typeof awsSettings>;
