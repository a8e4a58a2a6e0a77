import { randomUUID } from "node:crypto";
import type { Iam } from "./iam.js";
import type { Lambda } from "./lambda.js";
import { ACCOUNT, REGION, type Stack } from "./template.js";

const RULES = "events.amazonaws.com";

function matches(pattern, value): boolean {
  if (!Array.isArray(pattern)) return Object.entries(pattern).every(([key, inner]) => matches(inner, value?.[key]));
  if (pattern.some((wanted) => typeof wanted === "object" && wanted !== null)) {
    throw new Error(`the lab does not know the event pattern ${JSON.stringify(pattern)}`);
  }
  return [value].flat().some((each) => pattern.includes(each));
}

const enabled = ({ State = "ENABLED" }) => State === "ENABLED";
const toSeconds = (time: Date) => time.toISOString().replace(/\.\d+/, "");

/** EventBridge's rules and schedules, with Lambdas as their targets. */
export function createEvents(stack: Stack, iam: Iam, lambda: Lambda) {
  async function deliver(rule, { Arn, Input, InputPath, InputTransformer }, event) {
    if (Input ?? InputPath ?? InputTransformer) throw new Error(`the lab cannot reshape the events of ${rule.id}`);
    const permitted = stack
      .all("AWS::Lambda::Permission")
      .filter(({ Action, Principal }) => Action === "lambda:InvokeFunction" && Principal === RULES)
      .some(
        ({ FunctionName, SourceArn = rule.arn }) => lambda.find(FunctionName).arn === Arn && SourceArn === rule.arn,
      );
    iam.record(RULES, { action: "lambda:InvokeFunction", resource: Arn }, permitted);
    await lambda.invokeAsync(Arn, event);
  }

  return {
    async executionChanged({ startDate, stopDate, output = null, error = null, cause = null, ...execution }) {
      const dates = {
        startDate: Math.round(startDate * 1000),
        stopDate: stopDate ? Math.round(stopDate * 1000) : null,
      };
      const event = {
        version: "0",
        id: randomUUID(),
        "detail-type": "Step Functions Execution Status Change",
        source: "aws.states",
        account: ACCOUNT,
        time: toSeconds(new Date()),
        region: REGION,
        resources: [execution.executionArn],
        detail: { ...execution, ...dates, output, error, cause },
      };
      for (const rule of stack.all("AWS::Events::Rule").filter(enabled)) {
        if (!rule.EventPattern || !matches(rule.EventPattern, event)) continue;
        await Promise.all(rule.Targets.map((target) => deliver(rule, target, event)));
      }
    },

    /** Fires the schedules of one job as if their time were `time`. */
    async fireSchedules(time: Date, job: string) {
      const schedules = stack.all("AWS::Scheduler::Schedule").filter(({ Name }) => Name.endsWith(`-${job}`));
      for (const { arn, Target, GroupName = "default" } of schedules.filter(enabled)) {
        const attributes = {
          "schedule-arn": arn,
          "scheduled-time": toSeconds(time),
          "execution-id": randomUUID(),
          "attempt-number": "1",
        };
        const input = (Target.Input ?? "{}").replace(
          /<aws\.scheduler\.([\w-]+)>/g,
          (all, key) => attributes[key] ?? all,
        );
        const group = arn.replace(/schedule\/.*/, `schedule-group/${GroupName}`);
        const role = iam.assume(Target.RoleArn, "scheduler.amazonaws.com", group);
        role.demand({ action: "lambda:InvokeFunction", resource: Target.Arn });
        await lambda.invokeAsync(Target.Arn, JSON.parse(input));
      }
    },
  };
}
