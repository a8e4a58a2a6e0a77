import { DescribeTasksCommand, ECSClient } from "@aws-sdk/client-ecs";
import { z } from "zod";
import { awsClientOptions, callAws } from "../runtime/aws-call.js";
import type { Clock } from "../runtime/clock.js";
import type { Batch } from "./runs.js";

/** Step Functions' own description of the task, which it gives as the cause. Any part may be missing. */
const causeSchema = z.object({
  TaskArn: z.string().optional(),
  StopCode: z.string().optional(),
  StoppedReason: z.string().optional(),
  Containers: z.array(z.object({ ExitCode: z.number().optional(), Reason: z.string().optional() })).optional(),
});
type Description = z.infer<typeof causeSchema>;

export interface StoppedTask {
  readonly stopped: NonNullable<Batch["stopped"]>;
  /** It never ran, for a reason that may pass. */
  readonly worthRetrying: boolean;
}

const PASSING = /InsufficientFreeAddresses|capacity|network interface|rate ?limit|throttl|InternalError|timed? ?out/i;

const FIXES: readonly (readonly [RegExp, string])[] = [
  [/InsufficientFreeAddresses/, "Free addresses in the subnets, or lower aws.max_tasks."],
  [/vCPU/i, "Raise the Fargate vCPU quota, or lower aws.max_tasks."],
  [/capacity/i, "Fargate had no room. Run it again later."],
  [/CannotPull|ResourceInitialization/, "Check that the subnets can reach ECR, S3 and CloudWatch Logs."],
  [/OutOfMemory/, "Raise aws.task_memory_mib, or lower concurrency."],
];

/** Says in words why a RunTask state failed, asking ECS where the cause names a task. */
export async function explainStop(
  error: { Error: string; Cause?: string | undefined },
  cluster: string,
  clock: Clock,
): Promise<StoppedTask> {
  const given = parseCause(error.Cause);
  const task = { ...given, ...(given?.TaskArn && (await describe(cluster, given.TaskArn, clock))) };
  const [container] = task.Containers ?? [];
  const exitCode = container?.ExitCode;
  const reasons = [
    task.StoppedReason,
    container?.Reason,
    exitCode === undefined ? undefined : `exit status ${exitCode}`,
  ];
  const reason = reasons.filter(Boolean).join("; ") || [error.Error, error.Cause].filter(Boolean).join(": ");
  const neverStarted = exitCode === undefined && task.StopCode === "TaskFailedToStart";
  const what =
    neverStarted || /^(Amazon)?ECS\./.test(error.Error)
      ? "Its task never started"
      : error.Error === "States.Timeout"
        ? "Its task overran the state machine's time limit"
        : "Its task stopped before it was done";
  return {
    worthRetrying: neverStarted && PASSING.test(reason),
    stopped: {
      message: `${what}: ${reason.slice(0, 1000)}`,
      fix:
        FIXES.find(([pattern]) => pattern.test(reason))?.[1] ??
        "See the task's log. The next run settles what it left.",
      task_id: given?.TaskArn?.split("/").at(-1),
    },
  };
}

function parseCause(cause = ""): Description | undefined {
  try {
    return causeSchema.parse(JSON.parse(cause));
  } catch {
    return undefined;
  }
}

/** ECS forgets a stopped task after an hour or so, and may not answer; the cause then has to do. */
async function describe(cluster: string, taskArn: string, clock: Clock): Promise<Description | undefined> {
  const client = new ECSClient(awsClientOptions(undefined));
  try {
    const command = new DescribeTasksCommand({ cluster, tasks: [taskArn] });
    const [task] = (await callAws((options) => client.send(command, options), { clock, timeoutMs: 3000 })).tasks ?? [];
    if (!task?.stoppedReason) return undefined;
    const Containers = task.containers?.map(({ exitCode, reason }) => ({ ExitCode: exitCode, Reason: reason }));
    return { StopCode: task.stopCode, StoppedReason: task.stoppedReason, Containers };
  } catch {
    return undefined;
  } finally {
    client.destroy();
  }
}
