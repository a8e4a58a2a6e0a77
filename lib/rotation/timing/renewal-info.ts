import { memoize } from "../../runtime/memo.js";
import { parseChain } from "../../x509/chain.js";
import type { RenewalAdvice } from "../authority.js";
import type { Context } from "../context.js";
import type { TrackedAsset } from "../records.js";
import type { Status } from "../status.js";

/** Asks CAs when their certificates should be renewed (ARI), for one pass over the fleet. */
export class RenewalAdvisor {
  readonly #offers = memoize(async (name: string) =>
    (await this.context.authority(name)).offersRenewalInfo(this.signal),
  );
  /** By CA: why it gave no answer. It is not asked again in this pass. */
  readonly trouble = new Map<string, unknown>();

  constructor(
    private readonly context: Context,
    private readonly signal: AbortSignal,
  ) {}

  /** Whether the CA's last answer is older than the CA asked for. */
  isStale({ certificate, status }: TrackedAsset): boolean {
    const now = this.context.clock.now();
    if (!certificate || Date.parse(certificate.not_after) <= now) return false;
    return !status?.renewal || Date.parse(status.renewal.ask_after) <= now;
  }

  /** The asset with the CA's answer stored. Never throws: with no answer, what was known stands. */
  async refresh(asset: TrackedAsset): Promise<TrackedAsset> {
    const { context, signal } = this;
    const { certificate, system_name } = asset;
    if (!certificate || this.trouble.has(certificate.certificate_authority)) return asset;
    const name = certificate.certificate_authority;
    try {
      const issued = (await this.#offers(name)) && (await context.records.issued.get(certificate.fingerprint));
      if (!issued) return asset;
      const advice = await (await context.authority(name)).renewalInfo(parseChain(issued.chain), signal);
      const updated = await context.inventory.updateStatus(system_name, (status, current) =>
        current.certificate?.fingerprint === certificate.fingerprint ? { renewal: noted(advice, status.renewal) } : {},
      );
      return updated ?? asset;
    } catch (error) {
      this.trouble.set(name, this.trouble.get(name) ?? error);
      return asset;
    }
  }
}

function noted({ window, askAfter }: RenewalAdvice, known: Status["renewal"]): Status["renewal"] {
  const ask_after = askAfter.toISOString();
  if (!window) return { ask_after, window: known?.window };
  const [start, end] = [window.start.toISOString(), window.end.toISOString()];
  const same = known?.window?.start === start && known.window.end === end;
  const drawn = new Date(window.start.getTime() + Math.random() * (window.end.getTime() - window.start.getTime()));
  const at = (same && known.window?.at) || drawn.toISOString();
  return { ask_after, window: { start, end, at, explanation_url: window.explanationUrl } };
}
