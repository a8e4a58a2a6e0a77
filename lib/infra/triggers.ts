import { Stack } from "aws-cdk-lib";
import { Rule } from "aws-cdk-lib/aws-events";
import { LambdaFunction } from "aws-cdk-lib/aws-events-targets";
import { Role, ServicePrincipal } from "aws-cdk-lib/aws-iam";
import type { IFunction } from "aws-cdk-lib/aws-lambda";
import { CfnSchedule } from "aws-cdk-lib/aws-scheduler";
import type { IStateMachine } from "aws-cdk-lib/aws-stepfunctions";
import type { Construct } from "constructs";
import { allow } from "./access.js";
import type { Blueprint } from "./blueprint.js";
import { checkScheduleOf } from "./schedules.js";

/** The scanner starts the executions of both the scan and the check. */
export function addSchedules(scope: Construct, { name, settings }: Blueprint, scanner: IFunction): CfnSchedule[] {
  const role = new Role(scope, "ScheduleRole", {
    assumedBy: new ServicePrincipal("scheduler.amazonaws.com", {
      conditions: { StringEquals: { "aws:SourceAccount": Stack.of(scope).account } },
    }),
  });
  allow(role, { actions: ["lambda:InvokeFunction"], resources: [scanner.functionArn] });
  const schedule = (id: string, job: string, scheduleExpression: string, timeKey: string) =>
    new CfnSchedule(scope, id, {
      name: `${name}-${job}`,
      scheduleExpression,
      scheduleExpressionTimezone: settings.aws.time_zone,
      flexibleTimeWindow: { mode: "OFF" },
      target: {
        arn: scanner.functionArn,
        roleArn: role.roleArn,
        input: JSON.stringify({ [timeKey]: "<aws.scheduler.scheduled-time>" }),
        retryPolicy: { maximumEventAgeInSeconds: 3600, maximumRetryAttempts: 10 },
      },
    });
  const checks = checkScheduleOf(settings.aws);
  return [
    schedule("Schedule", "scan", settings.aws.schedule, "scheduled_time"),
    ...(checks ? [schedule("CheckSchedule", "check", checks, "check_time")] : []),
  ];
}

/** No Catch sees an execution that is aborted, times out or breaks one of the service's limits. */
export function reportBrokenRuns(scope: Construct, stateMachine: IStateMachine, notifier: IFunction): void {
  new Rule(scope, "BrokenRuns", {
    description: "Tells the notifier of executions that did not succeed.",
    eventPattern: {
      source: ["aws.states"],
      detailType: ["Step Functions Execution Status Change"],
      detail: { stateMachineArn: [stateMachine.stateMachineArn], status: ["FAILED", "TIMED_OUT", "ABORTED"] },
    },
    targets: [new LambdaFunction(notifier)],
  });
}
