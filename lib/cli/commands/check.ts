import type { Command } from "commander";
import type { CheckResult } from "../../rotation/lifecycle/check-result.js";
import { InputError } from "../../runtime/errors.js";
import { describeFailure } from "../outcomes.js";
import { note, print, printJson, withFix } from "../output.js";
import { examples, type Session } from "../session.js";

/** Up to so many assets that are well are listed. */
const SMALL_FLEET = 50;

interface Flags {
  readonly json?: boolean;
  readonly prometheus?: boolean;
  readonly out?: string;
}

export function addCheckCommand(program: Command, session: Session): void {
  const command = program
    .command("check")
    .description("look at what each asset serves, and report drift; changes no device")
    .argument("[name...]", "their system names (default: all)")
    .option("--json", "print the results as JSON")
    .option("--prometheus", "print the results as Prometheus metrics")
    .option("--out <file>", "with --prometheus: replace this file with the metrics, atomically")
    .action((names: string[], flags: Flags) => check(names, flags, session));
  examples(command, "check", "check --prometheus --out /var/lib/node_exporter/certwheel.prom");
}

function check(names: string[], { json, prometheus, out }: Flags, session: Session): Promise<void> {
  if (out !== undefined && !prometheus) throw new InputError("--out needs --prometheus.");
  const metricsOnly = prometheus && out === undefined;
  if (json && metricsOnly) {
    throw new InputError("--json and --prometheus cannot both print.", {
      fix: "Send the metrics to a file with --out.",
    });
  }
  return session.withEngine(async (engine) => {
    const [{ exposition }, { replaceFile }] = await Promise.all([
      import("../../rotation/lifecycle/prometheus.js"),
      import("../../runtime/files.js"),
    ]);
    const report = await session.interruptible((signal) => engine.check(names, { signal }));
    const { results, warnings, undelivered } = report;
    if (metricsOnly) process.stdout.write(exposition(results, Date.now()));
    else if (json) printJson(report);
    else await printResults(results);
    for (const warning of warnings) note(`warning: ${warning}`);
    for (const problem of undelivered) note(`certwheel: ${problem}`);
    session.failIf(undelivered.length > 0 || results.some(({ status }) => status === "drift" || status === "failed"));
    if (out !== undefined) await replaceFile(out, exposition(results, Date.now()));
  });
}

/** Drift comes last, where it is seen. */
async function printResults(results: readonly CheckResult[]): Promise<void> {
  const { adviceOn } = await import("../../rotation/lifecycle/check-result.js");
  const having = (status: CheckResult["status"]) => results.filter((result) => result.status === status);
  const [ok, busy, drifted, failed] = [having("ok"), having("busy"), having("drift"), having("failed")];
  for (const { system_name, expires, days_left, foreign } of ok.length <= SMALL_FLEET ? ok : []) {
    const whose = foreign ? "; someone else installed it, and it is left until it is due" : "";
    print(`${system_name}: ok; expires ${expires} (${days_left} days)${whose}`);
  }
  for (const { system_name } of busy) print(`${system_name}: not checked: a rotation is under way`);
  for (const result of drifted) {
    const lines = result.drift.map(
      ({ kind, message }) => `${result.system_name}: ${kind.replace("_", " ")}: ${message}`,
    );
    print(withFix(lines.join("\n"), adviceOn(result)));
  }
  for (const { system_name, error } of failed) if (error) print(`${system_name}: ${describeFailure(error)}`);
  print(`${ok.length} ok, ${drifted.length} drifted, ${failed.length} failed, ${busy.length} being rotated.`);
}
