import { Duration, Stack } from "aws-cdk-lib";
import * as cloudwatch from "aws-cdk-lib/aws-cloudwatch";
import { SnsAction } from "aws-cdk-lib/aws-cloudwatch-actions";
import { PolicyStatement, ServicePrincipal } from "aws-cdk-lib/aws-iam";
import type { IFunction } from "aws-cdk-lib/aws-lambda";
import { Topic } from "aws-cdk-lib/aws-sns";
import { EmailSubscription } from "aws-cdk-lib/aws-sns-subscriptions";
import { Construct } from "constructs";
import { METRIC_DIMENSION, METRIC_NAMESPACE, type Metric } from "../cloud/contract.js";
import type { Api } from "./api.js";
import type { Blueprint } from "./blueprint.js";
import { checkSilenceOf } from "./schedules.js";

const { ComparisonOperator, TreatMissingData } = cloudwatch;
const HOUR = Duration.hours(1);
const DAY = Duration.days(1);

interface MonitoringProps {
  readonly blueprint: Blueprint;
  readonly scanner: IFunction;
  readonly notifier: IFunction;
  readonly api: Api | undefined;
}

/** Alarms that reach people without the notifier, and a dashboard. */
export class Monitoring extends Construct {
  readonly topic: Topic;

  constructor(
    scope: Construct,
    id: string,
    { blueprint: { name, settings }, scanner, notifier, api }: MonitoringProps,
  ) {
    super(scope, id);
    const { alarm_emails, expiry_alarm_days } = settings.aws;
    this.topic = new Topic(this, "Alarms", { topicName: `${name}-alarms`, enforceSSL: true });
    // A policy of our own replaces the default one, which is what lets alarms publish.
    this.topic.addToResourcePolicy(
      new PolicyStatement({
        principals: [new ServicePrincipal("cloudwatch.amazonaws.com")],
        actions: ["sns:Publish"],
        resources: [this.topic.topicArn],
        conditions: { StringEquals: { "aws:SourceAccount": Stack.of(this).account } },
      }),
    );
    for (const address of new Set(alarm_emails)) this.topic.addSubscription(new EmailSubscription(address));

    const metric = (metricName: Metric, statistic: string, period: Duration) =>
      new cloudwatch.Metric({
        namespace: METRIC_NAMESPACE,
        metricName,
        dimensionsMap: { [METRIC_DIMENSION]: name },
        statistic,
        period,
      });
    const alarm = (key: string, meaning: string, rule: cloudwatch.AlarmProps) => {
      const alarmDescription = `${meaning} See "${key}" in certwheel's docs/runbook.md.`;
      const created = new cloudwatch.Alarm(this, key, { ...rule, alarmName: `${name}-${key}`, alarmDescription });
      created.addAlarmAction(new SnsAction(this.topic));
      return created;
    };
    const anyError = (lambda: IFunction) => ({
      metric: lambda.metricErrors(),
      threshold: 1,
      evaluationPeriods: 1,
      treatMissingData: TreatMissingData.NOT_BREACHING,
    });
    const silence = (metricName: Metric, hours: number) => ({
      metric: metric(metricName, "Sum", HOUR),
      comparisonOperator: ComparisonOperator.LESS_THAN_THRESHOLD,
      threshold: 1,
      evaluationPeriods: hours,
      treatMissingData: TreatMissingData.BREACHING,
    });
    const alarms = [
      alarm("no-scan", "No scan has succeeded for 26 hours, so nothing is being rotated.", silence("Scans", 26)),
      alarm("expiry", `A certificate has fewer than ${expiry_alarm_days} days left.`, {
        metric: metric("FewestDaysLeft", "Minimum", HOUR),
        comparisonOperator: ComparisonOperator.LESS_THAN_THRESHOLD,
        threshold: expiry_alarm_days,
        evaluationPeriods: 1,
        // One scan's verdict stands until the next.
        treatMissingData: TreatMissingData.IGNORE,
      }),
      alarm("scanner-errors", "The scanner failed.", anyError(scanner)),
      alarm("notifier-errors", "The notifier failed, so a failed rotation may have gone untold.", anyError(notifier)),
    ];
    const unchecked = checkSilenceOf(settings.aws);
    if (unchecked !== undefined) {
      const meaning = `No check of the fleet has finished for ${unchecked} hours, so drift goes unnoticed.`;
      alarms.push(alarm("no-check", meaning, silence("Checks", unchecked)));
    }
    if (api) {
      alarms.push(
        alarm("api-errors", "The API is answering with errors of its own.", {
          ...anyError(api.function),
          metric: api.restApi.metricServerError(),
          threshold: 5,
        }),
        alarm("ca-events-dead", "A CA's event was not applied, so a revoked certificate may still pass as valid.", {
          metric: api.deadLetters.metricApproximateNumberOfMessagesVisible(),
          threshold: 1,
          evaluationPeriods: 1,
          // An idle queue stops reporting.
          treatMissingData: TreatMissingData.IGNORE,
        }),
      );
    }

    const graph = (title: string, left: cloudwatch.IMetric[], leftAnnotations?: cloudwatch.HorizontalAnnotation[]) =>
      new cloudwatch.GraphWidget({ title, left, leftAnnotations, width: 8 });
    const daily = (statistic: string, ...names: Metric[]) => names.map((each) => metric(each, statistic, DAY));
    new cloudwatch.Dashboard(this, "Dashboard", {
      // Dashboards belong to the account, not to a Region.
      dashboardName: `${name}-${Stack.of(this).region}`,
      defaultInterval: Duration.days(30),
      periodOverride: cloudwatch.PeriodOverride.INHERIT,
      widgets: [
        [new cloudwatch.AlarmStatusWidget({ title: "Alarms", alarms, width: 24 })],
        [
          graph("Outcomes each day", daily("Sum", "Rotated", "Failed", "Deferred")),
          graph("At each scan", daily("Maximum", "Due", "Blocked")),
          graph("Fewest days left", daily("Minimum", "FewestDaysLeft"), [{ value: expiry_alarm_days, label: "Alarm" }]),
        ],
      ],
    });
  }
}
