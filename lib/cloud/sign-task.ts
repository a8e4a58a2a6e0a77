import { CertwheelError } from "../runtime/errors.js";
import { SIGN } from "./contract.js";
import { runJob } from "./task.js";

/** Does the errands that need a CA and DNS, but no device. */
export function runSignTask(entry: string): Promise<number> {
  return runJob(entry, SIGN, async ({ run, batch }) => {
    throw new CertwheelError(`The run ${run} has no errand in batch ${batch}.`);
  });
}
