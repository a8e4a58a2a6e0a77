import type { Actor } from "../rotation/audit/audit.js";
import { newId } from "../rotation/ids.js";
import { fixOf, messageOf } from "../runtime/errors.js";
import type { Wiring } from "./wiring.js";

export interface VaultCare {
  /** The new data key's id, if one was due. */
  readonly key?: string | undefined;
  readonly problem?: { readonly message: string; readonly fix: string };
  /** Why each alert that should have been sent was not. */
  readonly undelivered: readonly string[];
}

/** The vault's part of the nightly job. A failure is alerted on, and so is its end. */
export async function careForVault(wiring: Wiring, actor: Actor): Promise<VaultCare> {
  const { config, services, redact } = wiring;
  if (!config.settings.vault) return { undelivered: [] };
  let result: Omit<VaultCare, "undelivered">;
  try {
    result = { key: await (await wiring.vault()).maintain(actor) };
  } catch (error) {
    const message = redact(`The vault's key could not be kept up to date: ${messageOf(error)}`);
    result = { problem: { message, fix: redact(fixOf(error) ?? "Mend that. Every run tries again.") } };
  }
  const id = newId(services.clock.now());
  return {
    ...result,
    undelivered: await wiring.notify({ id, topic: "rekeying", results: [], problem: result.problem }),
  };
}
