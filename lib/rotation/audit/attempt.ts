import { once } from "../../runtime/memo.js";
import type { AttemptRecord } from "../records.js";
import type { Act, Finish, Trail } from "./audit.js";

export interface CredentialUse {
  readonly credential: string;
  readonly address: string;
  /** Whether the address is among the credential's `hosts`. */
  readonly allowed: boolean;
}

/** Is told before a credential is read. It throws to keep that from happening. */
export type Witness = (use: CredentialUse) => Promise<void>;

/** Notes each credential and address once, however many requests carry it. */
export function witnessOf(trail: Trail, asset: string, details: Act["details"]): Witness {
  const notes = new Map<string, () => Promise<void>>();
  return ({ credential, address, allowed }) => {
    const key = `${address} ${credential}`;
    const act = { action: "credential.use", resource: asset, details: { credential, address, ...details } };
    const note = notes.get(key) ?? once(() => trail.note(act, allowed ? "success" : "denied"));
    notes.set(key, note);
    return note();
  };
}

/** An attempt's events. Nothing new is begun without them, but a device that may be mid-switch never waits for one. */
export class AttemptAudit {
  readonly #open: () => Promise<Finish>;
  readonly #witness: Witness;
  readonly #unawaited = new Set<Promise<unknown>>();

  constructor(
    trail: Trail,
    { id: attempt, system_name, run, reason }: AttemptRecord,
    private readonly isUrgent: () => boolean,
  ) {
    const details = { attempt, run };
    this.#open = once(() =>
      trail.begin({ action: "asset.rotate", resource: system_name, details: { ...details, reason } }),
    );
    this.#witness = witnessOf(trail, system_name, details);
  }

  begin(): Promise<void> {
    return this.#unlessUrgent(this.#open());
  }

  readonly witness: Witness = (use) => this.#unlessUrgent(this.#witness(use));

  /** Never throws. */
  async end({ status, error, rollback, fingerprint, certificate_authority }: AttemptRecord): Promise<void> {
    await Promise.all(this.#unawaited);
    const finish = await this.#open().catch(() => undefined);
    await finish?.({
      outcome: status === "rotated" ? "success" : status === "deferred" ? "deferred" : "failure",
      details: {
        certificate_authority,
        fingerprint,
        stage: error?.stage,
        error: error?.message,
        rollback: rollback?.status,
      },
    });
  }

  async #unlessUrgent(write: Promise<unknown>): Promise<void> {
    if (this.isUrgent()) this.#unawaited.add(write.catch(() => {}));
    else await write;
  }
}
