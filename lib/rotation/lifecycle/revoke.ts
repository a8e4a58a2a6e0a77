import { CertwheelError, fixOf, messageOf } from "../../runtime/errors.js";
import { parseChain } from "../../x509/chain.js";
import { AuthorityError } from "../authority.js";
import type { Context } from "../context.js";
import { failureOf } from "../failure.js";
import type { Outcome } from "../outcome.js";
import type { PendingRevocation } from "../records.js";
import { urgencyOf } from "../timing/due.js";
import { isDue, pendingRevocations } from "./pending.js";
import { REASON_CODES } from "./reasons.js";

/** Carries out stored revocations, for one command or one batch. Every step is safe to repeat. */
export class Revoker {
  /** By CA: why it is not waited for again. */
  readonly #down = new Map<string, AuthorityError>();

  constructor(
    private readonly context: Context,
    private readonly signal: AbortSignal,
  ) {}

  /** Returns whether the certificate is now revoked: it is not if that was cancelled or put off, or it has expired. */
  async carryOut(fingerprint: string): Promise<boolean> {
    const { records, inventory, clock, trail } = this.context;
    // This write and a cancellation exclude each other.
    const pending = await records.revocations.update(fingerprint, (stored) =>
      stored && isDue(stored, clock.now()) ? { ...stored, tried: true } : stored,
    );
    const issued = await records.issued.get(fingerprint);
    if (!pending || !isDue(pending, clock.now())) return issued?.revocation !== undefined;
    if (!issued) throw new CertwheelError("Its chain is no longer in the store.", { fix: giveUp(pending) });

    const chain = parseChain(issued.chain);
    let { revocation } = issued;
    if (!revocation && chain.notAfter.getTime() > clock.now()) {
      const name = issued.certificate_authority;
      const down = this.#down.get(name);
      if (down) throw down;
      try {
        const details = { fingerprint, serial: chain.serial, reason: pending.reason, certificate_authority: name };
        await trail.record({ action: "certificate.revoke", resource: pending.system_name, details }, async () =>
          (await this.context.authority(name)).revoke(chain, REASON_CODES[pending.reason], this.signal),
        );
      } catch (error) {
        if (error instanceof AuthorityError && error.fault === "down") this.#down.set(name, error);
        throw error;
      }
      revocation = { at: new Date(clock.now()).toISOString(), reason: pending.reason };
      await records.issued.update(fingerprint, (stored) => stored && { revocation, ...stored });
    }
    await inventory.updateStatus(pending.system_name, (_, { certificate }) =>
      revocation && certificate?.fingerprint === fingerprint ? { revoked_at: revocation.at } : {},
    );
    await records.revocations.remove(fingerprint);
    return revocation !== undefined;
  }

  /** Rotates one asset between its revocations that are due: those that wait for a replacement come after. */
  async around(name: string, due: readonly PendingRevocation[], rotate: () => Promise<Outcome>): Promise<Outcome> {
    const { inventory, clock, redact } = this.context;
    const revoked: string[] = [];
    const risks: string[] = [];
    const errors: CertwheelError[] = [];
    const attempt = async (pending: PendingRevocation, mayGo = async () => true) => {
      try {
        if ((await mayGo()) && (await this.carryOut(pending.fingerprint))) revoked.push(pending.fingerprint);
      } catch (cause) {
        errors.push(notRevoked(pending, cause));
      }
    };

    for (const pending of due) if (!pending.replace) await attempt(pending);
    // If the store cannot say, the rotation reports that.
    const removed = await inventory.get(name).then(
      (asset) => !asset,
      () => false,
    );
    const outcome: Outcome = removed
      ? { system_name: name, status: "skipped", reason: "it is no longer in the inventory" }
      : await rotate();
    for (const pending of due.filter(({ replace }) => replace)) {
      await attempt(pending, async () => {
        if (await this.#isReplaced(pending)) return true;
        risks.push(`${titleOf(pending)} is not revoked yet, since it has not been replaced.`);
        return false;
      });
    }

    const asset = await inventory.get(name).catch(() => undefined);
    const [first, ...others] = outcome.error ? [undefined, ...errors] : errors;
    const warnings = [
      ...(outcome.warnings ?? []),
      ...others.map((error) => redact(messageOf(error))),
      ...(first && outcome.status === "rotated" ? ["The asset itself was rotated."] : []),
    ];
    return {
      ...urgencyOf(asset, clock.now()),
      ...outcome,
      ...(first && { status: "failed", reason: undefined, error: failureOf("revoke", first, redact) }),
      ...(warnings.length > 0 && { warnings }),
      ...(revoked.length > 0 && { revoked }),
      ...(risks.length > 0 && { risks: [...(outcome.risks ?? []), ...risks] }),
    };
  }

  async #isReplaced(pending: PendingRevocation): Promise<boolean> {
    const asset = await this.context.inventory.get(pending.system_name);
    if (!asset) {
      const fix = `Add the asset again, or revoke it regardless: certwheel revoke ${pending.system_name}`;
      throw new CertwheelError("It was to be replaced first, and its asset is no longer in the inventory.", { fix });
    }
    const { certificate, status } = asset;
    return (
      certificate !== undefined &&
      ![certificate.fingerprint, status?.observed?.fingerprint].includes(pending.fingerprint)
    );
  }
}

/** Wraps the rotations of a batch in the revocations that are due. */
export async function withRevocations(context: Context, signal: AbortSignal, warn: (message: string) => void) {
  const revoker = new Revoker(context, signal);
  const all = await pendingRevocations(context.records, (error) => warn(error.message));
  return (name: string, rotate: (due: readonly PendingRevocation[]) => Promise<Outcome>): Promise<Outcome> => {
    const due = all.get(name)?.filter((pending) => isDue(pending, context.clock.now())) ?? [];
    return due.length === 0 || signal.aborted ? rotate([]) : revoker.around(name, due, () => rotate(due));
  };
}

export function notRevoked(pending: PendingRevocation, cause: unknown): CertwheelError {
  const fix = [fixOf(cause) ?? [], "Every run tries again."].flat().join(" ");
  return new CertwheelError(`${titleOf(pending)} was not revoked: ${messageOf(cause)}`, { cause, fix });
}

function titleOf({ fingerprint }: PendingRevocation): string {
  return `The certificate with SHA-256 ${fingerprint.slice(0, 16)}`;
}

function giveUp({ system_name }: PendingRevocation): string {
  return `Revoke it at the CA by hand, then run: certwheel revoke ${system_name} --cancel.`;
}
