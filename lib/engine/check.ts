import { failureOf } from "../rotation/failure.js";
import { newId } from "../rotation/ids.js";
import { checkFleet } from "../rotation/lifecycle/check.js";
import { type CheckResult, outcomeOfCheck } from "../rotation/lifecycle/check-result.js";
import type { Wiring } from "./wiring.js";

export interface CheckReport {
  readonly id: string;
  /** By name. */
  readonly results: readonly CheckResult[];
  /** What could not be found out, such as from a CA that is down. */
  readonly warnings: readonly string[];
  /** Why each alert that should have been sent was not. */
  readonly undelivered: readonly string[];
}

export async function check(wiring: Wiring, typed: readonly string[], signal: AbortSignal): Promise<CheckReport> {
  const id = newId(wiring.services.clock.now());
  const names = await wiring.inventory.resolve(typed);
  const results: CheckResult[] = [];
  const warnings: string[] = [];
  try {
    await checkFleet(names, await wiring.context(), {
      http: wiring.services.http(),
      signal,
      warn: (message) => void warnings.push(message),
      onResult: (result) => void results.push(result),
    });
  } catch (error) {
    const { message, fix } = failureOf("check", error, wiring.redact);
    const problem = { message: `The check did not finish: ${message}`, fix };
    await wiring.notify({ id, topic: "check", results: results.map(outcomeOfCheck), problem });
    throw error;
  }
  results.sort((a, b) => (a.system_name < b.system_name ? -1 : 1));
  const undelivered = await wiring.notify({ id, topic: "check", results: results.map(outcomeOfCheck) });
  return { id, results, warnings, undelivered };
}
