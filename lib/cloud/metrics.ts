import { METRIC_DIMENSION, METRIC_NAMESPACE, type Metric } from "./contract.js";

/** CloudWatch takes metrics from a log line in its embedded format, so no call and no permission is needed. */
export function emitMetrics(
  deployment: string,
  values: Partial<Record<Metric, number | undefined>>,
  now: number,
): void {
  const Metrics = Object.entries(values).flatMap(([Name, value]) =>
    value === undefined ? [] : { Name, Unit: "Count" },
  );
  const CloudWatchMetrics = [{ Namespace: METRIC_NAMESPACE, Dimensions: [[METRIC_DIMENSION]], Metrics }];
  // Not console.log, whose lines Lambda prefixes.
  const line = { _aws: { Timestamp: now, CloudWatchMetrics }, [METRIC_DIMENSION]: deployment, ...values };
  process.stdout.write(`${JSON.stringify(line)}\n`);
}
