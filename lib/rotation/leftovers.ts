import { Deferral, messageOf } from "../runtime/errors.js";
import { uninterrupted } from "../runtime/waiting.js";
import type { Context } from "./context.js";
import { assetClaim } from "./leases.js";
import type { Records } from "./records.js";

/** Closes the history entry of an attempt that never stored its result. Call it under the asset's lease. */
export async function markInterrupted(name: string, records: Records): Promise<void> {
  const history = records.attempts(name);
  const [last] = await history.last(1);
  if (last?.value.status !== "running") return;
  await history.put(last.key, { ...last.value, status: "interrupted" }, last.revision);
}

/**
 * Deals with what dead processes left that makes no asset due: attempts that died before their first progress record
 * or after their last, and leases.
 */
export async function closeLeftovers({ records, leases }: Context, warn: (message: string) => void): Promise<void> {
  try {
    for await (const { key: name, revision } of records.running.readable(() => {})) {
      const close = async () => {
        await markInterrupted(name, records);
        await records.running.delete(name, revision);
      };
      await leases.hold([assetClaim(name)], { signal: uninterrupted(), waitMs: 0 }, close).catch((error) => {
        if (!(error instanceof Deferral)) throw error;
      });
    }
    await leases.removeAbandoned();
  } catch (error) {
    warn(`Interrupted attempts could not be looked for: ${messageOf(error)}`);
  }
}
