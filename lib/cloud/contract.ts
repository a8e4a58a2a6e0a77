import { z } from "zod";

// What the stack and the code that runs in it agree on.

/**
 * Lies beside each Lambda's and container's program. The config is built in, not stored, so that the right to write
 * to the tables is not the right to run a command on a host.
 */
export const DEPLOYMENT_FILE = "deployment.json";
export const deploymentSchema = z.object({
  /** As in the config file. */
  config: z.unknown(),
  /** The files that the config names, by the path as it is written there, in base64. */
  files: z.record(z.string(), z.base64()),
});
export type Deployment = z.infer<typeof deploymentSchema>;

export const VARIABLES = {
  /** Tasks: JSON from zone name to hosted zone id, for the zones that the stack creates. Optional. */
  zoneIds: "CERTWHEEL_ZONE_IDS",
  /** Tasks, as overrides: which batch to rotate. */
  run: "CERTWHEEL_RUN",
  batch: "CERTWHEEL_BATCH",
  /** Scanner and API. */
  stateMachineArn: "CERTWHEEL_STATE_MACHINE_ARN",
  /** API. */
  caEventsUrl: "CERTWHEEL_CA_EVENTS_URL",
  /** Notifier. */
  clusterArn: "CERTWHEEL_CLUSTER_ARN",
} as const;

/** Names that follow from `store.name`, so that the CLI needs nothing but the config file to find them. */
export function namesOf(deployment: string) {
  return {
    stateMachine: deployment,
    /** Of all tasks. A stream is `<platform>/rotator/<task id>`. */
    taskLogGroup: `/certwheel/${deployment}/tasks`,
    container: "rotator",
  };
}

/** Stands in place of a platform for the task that runs `check`, and is the id of its one batch. */
export const CHECK = "check";
/** The same for the task that fulfils the API's orders. */
export const SIGN = "sign";

/** Written to the Lambdas' logs in CloudWatch's embedded metric format, with the dimension `Deployment`. */
export const METRIC_NAMESPACE = "certwheel";
export const METRIC_DIMENSION = "Deployment";
/**
 * The scanner writes the first four after each scheduled scan that succeeds. The notifier writes the next three after
 * each run, and the last after each check that has got through the whole fleet.
 */
export const METRICS = [
  "Scans",
  "Due",
  "Blocked",
  "FewestDaysLeft",
  "Rotated",
  "Failed",
  "Deferred",
  "Checks",
] as const;
export type Metric = (typeof METRICS)[number];

export const scannerEvent = z.union([
  /** The state machine's first step. It answers with a `Prepared`, or throws an `InputError` about `input`. */
  z.strictObject({ execution: z.object({ name: z.string(), input: z.unknown() }) }),
  /** The schedule of `check`. */
  z.strictObject({ check_time: z.iso.datetime({ offset: true }) }),
  /** The schedule, or a person. A scan starts the execution that is named after its time. */
  z.strictObject({ scheduled_time: z.iso.datetime({ offset: true }).optional(), dry_run: z.boolean().optional() }),
]);

export interface Prepared {
  /** The execution's name. */
  readonly run: string;
  /** Most urgent first. */
  readonly batches: readonly { readonly id: string; readonly platform: string }[];
}

/** What a Catch leaves at its ResultPath. */
const caught = z.object({ Error: z.string(), Cause: z.string().optional() });

export const notifierEvent = z.union([
  /** A batch's RunTask state failed. Sends nothing, and answers with a `TaskVerdict`. */
  z.strictObject({ task_failed: z.object({ run: z.string(), batch: z.string(), error: caught }) }),
  /** The Map has ended. Sends the digest if anything failed, and answers with a `Summary`. */
  z.strictObject({ report: z.object({ run: z.string(), execution_arn: z.string() }) }),
  /** EventBridge, for FAILED, TIMED_OUT and ABORTED. Sends a digest unless the run has had one. */
  z.object({
    "detail-type": z.literal("Step Functions Execution Status Change"),
    detail: z.object({
      executionArn: z.string(),
      name: z.string(),
      status: z.string(),
      error: z.string().nullish(),
      cause: z.string().nullish(),
    }),
  }),
]);

export interface TaskVerdict {
  /** The task never started, for a reason that may pass: wait, and run it again. The notifier counts the tries. */
  readonly retry: boolean;
  readonly wait_seconds: number;
}

export interface Summary {
  readonly failed: boolean;
  /** The execution's output when nothing failed. */
  readonly output: Readonly<Record<string, unknown>>;
  /** The same as JSON text, for the cause of a failed execution, which has no output. */
  readonly cause: string;
}

/** The error of an execution in which an asset failed. */
export const ASSETS_FAILED = "certwheel.AssetsFailed";
