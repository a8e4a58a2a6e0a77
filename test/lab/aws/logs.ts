import { closeSync, mkdirSync, openSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { arnOf, type Stack } from "./template.js";

export type Logs = ReturnType<typeof createLogs>;

function recordsIn(text: string) {
  return text.split("\n").flatMap((line) => {
    try {
      return line.startsWith("{") ? [JSON.parse(line)] : [];
    } catch {
      return [];
    }
  });
}

/** CloudWatch Logs. A stream is a file, so what a process wrote before it answered can be read at once. */
export function createLogs(stack: Stack, dir: string) {
  mkdirSync(dir, { recursive: true });
  const groups = stack.all("AWS::Logs::LogGroup").map(({ ref }) => ref);
  const streams = [];

  return {
    streams,

    /** Opens a stream in the name of `writer`, and gives it with what `start` makes of its file descriptor. */
    capture(writer, group: string, name: string, start: (descriptor: number) => unknown) {
      const resource = arnOf("logs", `log-group:${group}:log-stream:${name}`);
      const actions = [...(groups.includes(group) ? [] : ["CreateLogGroup"]), "CreateLogStream", "PutLogEvents"];
      writer.demand(...actions.map((action) => ({ action: `logs:${action}`, resource })));
      const path = join(dir, `${streams.length}.log`);
      const text = () => readFileSync(path, "utf8");
      const stream = { group, name, text, records: () => recordsIn(text()) };
      const descriptor = openSync(path, "a");
      streams.push(stream);
      try {
        return { stream, child: start(descriptor) };
      } finally {
        closeSync(descriptor);
      }
    },

    /** What CloudWatch would take from lines in the embedded metric format, oldest first. */
    metrics: () =>
      streams
        .flatMap((stream) => stream.records())
        .filter(({ _aws }) => Number.isInteger(_aws?.Timestamp))
        .sort((a, b) => a._aws.Timestamp - b._aws.Timestamp)
        .flatMap((record) =>
          record._aws.CloudWatchMetrics.flatMap(({ Namespace, Dimensions, Metrics }) =>
            Dimensions.flatMap((names) =>
              Metrics.filter(({ Name }) => typeof record[Name] === "number").map(({ Name }) => ({
                Namespace,
                MetricName: Name,
                Dimensions: names.map((each) => ({ Name: each, Value: record[each] })),
                value: record[Name],
              })),
            ),
          ),
        ),
  };
}
