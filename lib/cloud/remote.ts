import type { RunOptions, RunResult } from "../engine/engine.js";
import type { Wiring } from "../engine/wiring.js";
import { newId } from "../rotation/ids.js";
import { CertwheelError } from "../runtime/errors.js";
import { pollUntil, uninterrupted } from "../runtime/waiting.js";
import { ASSETS_FAILED } from "./contract.js";
import { deploymentOf } from "./deployment.js";
import { Executions } from "./executions.js";
import { collectReport, problemOf } from "./report.js";
import { storeRequest } from "./requests.js";
import { runsIn } from "./runs.js";

export interface RemoteRequest {
  /** Default: what is due. */
  readonly assets?: readonly string[] | undefined;
  readonly fresh?: boolean | undefined;
  readonly force?: boolean | undefined;
  onStarted(executionArn: string): void;
}

/** Starts an execution and follows it. Ending the wait leaves the execution running. */
export async function runRemotely(wiring: Wiring, request: RemoteRequest, options: RunOptions): Promise<RunResult> {
  const { signal = uninterrupted(), onEvent = () => {} } = options;
  const { clock } = wiring.services;
  const executions = new Executions(deploymentOf(wiring.config), clock);
  try {
    const assets = request.assets && (await wiring.inventory.resolve(request.assets));
    const name = `cli-${newId(clock.now())}`;
    const stateMachine = await executions.findStateMachine();
    const input = { assets, fresh: request.fresh, force: request.force };
    await storeRequest(name, { actor: wiring.trail.actor, input }, wiring);
    const arn = await executions.start(stateMachine, name, input);
    request.onStarted(arn);
    if (assets) onEvent({ type: "start", total: assets.length });

    const told = new Set<string>();
    const ask = async () => {
      const execution = await executions.describe(arn);
      for (const [system_name, outcome] of await runsIn(wiring.store).outcomes(name)) {
        if (!told.has(system_name)) onEvent({ type: "outcome", outcome });
        told.add(system_name);
      }
      return execution.status === "RUNNING" ? undefined : execution;
    };
    const stillRunning = () => new CertwheelError(`No longer following ${arn}, which goes on.`);
    const patience = { clock, signal, timeoutMs: Infinity, firstIntervalMs: 250, maxIntervalMs: 5000 };
    const ended = await pollUntil(ask, { ...patience, timedOut: stillRunning }).catch((error) => {
      throw signal.aborted ? stillRunning() : error;
    });
    const problem = ended.status === "SUCCEEDED" || ended.error === ASSETS_FAILED ? undefined : problemOf(ended);
    return { ...(await collectReport({ name, arn, problem }, wiring)), undelivered: [] };
  } finally {
    executions.close();
  }
}
