import type { Failure, Outcome, Rollback, RunReport } from "../rotation/outcome.js";
import { indented, print, printJson, withFix } from "./output.js";

const MOST_DEFERRED = 100;

const ROLLBACKS: Record<Rollback["status"], string> = {
  verified: "Rolled back:",
  unverified: "Not verified:",
  failed: "THE ROLLBACK FAILED:",
  unsupported: "NOT ROLLED BACK:",
};

export function describeFailure({ stage, message, fix }: Failure): string {
  return withFix(`${stage}: ${message.replaceAll("\n", "\n    ")}`, fix);
}

/** The lines that follow an outcome or an attempt. */
export function aftermath({ rollback, warnings = [] }: Pick<Outcome, "rollback" | "warnings">): string[] {
  const undone = rollback ? [`${ROLLBACKS[rollback.status]} ${rollback.message}`] : [];
  return [...undone, ...warnings.map((warning) => `warning: ${warning}`)].map((line) => indented(line));
}

export function describeOutcome(outcome: Outcome): string {
  const { system_name, status, error, reason, expires, days_left } = outcome;
  const verdict = error
    ? describeFailure(error)
    : status === "rotated"
      ? `rotated; expires ${expires} (${days_left} days)`
      : `${status}: ${reason}`;
  return [`${system_name}: ${verdict}`, ...aftermath(outcome)].join("\n");
}

/** Failures come last, where they are seen. Assets that were not due are only counted. */
export function printReport(report: RunReport, json: boolean | undefined): void {
  if (json) {
    printJson(report);
    return;
  }
  const having = (status: Outcome["status"]) => report.results.filter((outcome) => outcome.status === status);
  const [rotated, deferred, failed] = [having("rotated"), having("deferred"), having("failed")];
  for (const outcome of [...rotated, ...deferred.slice(0, MOST_DEFERRED), ...failed]) print(describeOutcome(outcome));
  if (deferred.length > MOST_DEFERRED)
    print(`${deferred.length - MOST_DEFERRED} more are deferred; see \`certwheel plan\`.`);
  for (const { system_name, revoked = [] } of report.results)
    for (const fingerprint of revoked) print(`${system_name}: revoked the certificate with SHA-256 ${fingerprint}`);
  for (const { system_name, risks = [] } of report.results)
    for (const risk of risks) print(`${system_name}: warning: ${risk}`);
  const notDue = having("skipped").length;
  print(`${rotated.length} rotated, ${failed.length} failed, ${deferred.length} deferred, ${notDue} not due.`);
}
