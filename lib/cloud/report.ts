import { z } from "zod";
import type { Wiring } from "../engine/wiring.js";
import type { Failure, Outcome, RunReport } from "../rotation/outcome.js";
import { type Progress, stageAfter } from "../rotation/records.js";
import { mapConcurrently } from "../runtime/semaphore.js";
import { namesOf } from "./contract.js";
import { deploymentOf } from "./deployment.js";
import { runsIn } from "./runs.js";

export interface Execution {
  readonly name: string;
  readonly arn: string;
  /** Set when it ended some other way than by running to its report. */
  readonly problem?: RunReport["problem"];
}

const UNHEARD = { message: "Its task reported nothing.", fix: "See the execution. The next run settles what it left." };

/** An outcome for every asset of the run. One that its task never reported has failed, for the task's reason. */
export async function collectReport(execution: Execution, wiring: Wiring): Promise<RunReport> {
  const stored = runsIn(wiring.store);
  const { name: id, problem } = execution;
  const [run, outcomes] = await Promise.all([stored.runs.get(id), stored.outcomes(id)]);
  const progress = new Map<string, Progress>();
  for await (const { key, value } of wiring.records.progress.readable(() => {})) progress.set(key, value);

  let named = false;
  let unfinished: RunReport["problem"];
  await mapConcurrently(run?.batches ?? [], 8, async ({ id: batchId, platform }) => {
    const batch = await stored.batches(id).get(batchId);
    named ||= batch?.force ?? false;
    const { message, fix } = batch?.stopped ?? problem ?? UNHEARD;
    const errand = batch?.errand;
    named ||= errand !== undefined && errand.type !== "orders";
    // An unfinished check has words of its own.
    if (errand && errand.type !== "check" && !batch.finished) {
      const causes = [message, batch.last_words ?? []].flat().join(". ");
      unfinished = { message: `The ${errand.type} job did not finish. ${causes}`, fix };
    }
    const taskId = batch?.stopped?.task_id;
    const log_url = taskId && logStreamUrl(execution.arn, deploymentOf(wiring.config).name, platform, taskId);
    for (const asset of batch?.assets ?? []) {
      const stage = stageAfter(progress.get(asset.system_name)) ?? "claim";
      const error: Failure = { stage, message: [message, batch?.last_words ?? []].flat().join(". "), fix };
      const outcome: Outcome = outcomes.get(asset.system_name) ?? { ...asset, status: "failed", error };
      outcomes.set(asset.system_name, outcome.error && log_url ? { ...outcome, log_url } : outcome);
    }
  });
  return {
    ...headOf({ ...execution, problem: problem ?? unfinished }),
    results: [...outcomes.values()],
    omits_well: run !== undefined && !named,
  };
}

export function headOf({ name, arn, problem }: Execution): Omit<RunReport, "results"> {
  return { id: name, problem, url: `${consoleUrl(arn, "states")}#/v2/executions/details/${arn}` };
}

const CONSOLES: Readonly<Record<string, string>> = {
  "aws-cn": "console.amazonaws.cn",
  "aws-us-gov": "console.amazonaws-us-gov.com",
};

function consoleUrl(arn: string, service: string): string {
  const [, partition = "", , region] = arn.split(":");
  return `https://${region}.${CONSOLES[partition] ?? "console.aws.amazon.com"}/${service}/home?region=${region}`;
}

function logStreamUrl(arn: string, deployment: string, platform: string, taskId: string): string {
  const { taskLogGroup, container } = namesOf(deployment);
  // The console's own escaping: twice, with $ for the first %.
  const escaped = (name: string) => encodeURIComponent(name).replaceAll("%", "$25");
  const stream = escaped(`${platform}/${container}/${taskId}`);
  return `${consoleUrl(arn, "cloudwatch")}#logsV2:log-groups/log-group/${escaped(taskLogGroup)}/log-events/${stream}`;
}

/** Why an execution ended without its report. */
export function problemOf(ended: {
  status: string;
  error?: string | null | undefined;
  cause?: string | null | undefined;
}) {
  const { status, error, cause } = ended;
  const how = { ABORTED: "was aborted", TIMED_OUT: "timed out" }[status] ?? "failed";
  const details = [error, lambdaMessage(cause ?? "")].filter(Boolean).join(": ");
  return {
    message: `The execution ${how}${details ? `: ${details.slice(0, 1500)}` : "."}`,
    fix: "See the execution, then start another. It settles what this one left.",
  };
}

function lambdaMessage(cause: string): string {
  try {
    return z.object({ errorMessage: z.string() }).parse(JSON.parse(cause)).errorMessage;
  } catch {
    return cause;
  }
}
