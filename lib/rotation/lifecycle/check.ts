import { CertwheelError, fixOf, messageOf } from "../../runtime/errors.js";
import type { HttpClient } from "../../runtime/http.js";
import { mapConcurrently } from "../../runtime/semaphore.js";
import { type Chain, parseChain } from "../../x509/chain.js";
import { identityOf, noteRevocation } from "../certificates/register.js";
import type { Context } from "../context.js";
import { failureOf } from "../failure.js";
import type { InventoryItem } from "../inventory.js";
import { assetClaim } from "../leases.js";
import { isSwitched } from "../plan.js";
import { inventoryFields, type TrackedAsset } from "../records.js";
import { RenewalAdvisor } from "../timing/renewal-info.js";
import { type CheckResult, resultOf } from "./check-result.js";
import { type Drift, type Found, isRecalled, type Observed, observe } from "./drift.js";
import { RevocationLists } from "./revocation-lists.js";
import { lookAt, type Sighting } from "./sighting.js";

const REVOKED = "the certificate is revoked";
const RECALLED =
  "the CA has moved the renewal window into the past, as it does for a certificate that it has revoked or soon will";

export interface CheckTerms {
  readonly http: HttpClient;
  readonly signal: AbortSignal;
  /** Of what could not be found out, which is not drift. */
  warn(message: string): void;
  onResult(result: CheckResult): void | Promise<void>;
}

/** Checks the named assets, or all, holding only those in hand. Throws the signal's reason if it is cut short. */
export async function checkFleet(typed: readonly string[], context: Context, terms: CheckTerms): Promise<void> {
  const { signal, onResult } = terms;
  const warn = (message: string) => terms.warn(context.redact(message));
  const items = typed.length > 0 ? named(await context.inventory.resolve(typed), context) : context.inventory.scan();
  const advisor = new RenewalAdvisor(context, signal);
  const pass = new Pass(context, advisor, new RevocationLists({ ...terms, warn, clock: context.clock }), signal);

  const worker = async () => {
    for await (const item of items) {
      signal.throwIfAborted();
      const checking = "asset" in item ? pass.check(item.asset) : Promise.reject(item.error);
      const result = await checking.catch((cause): CheckResult => {
        signal.throwIfAborted();
        return { system_name: item.key, status: "failed", drift: [], error: failureOf("check", cause, context.redact) };
      });
      await onResult(result);
    }
  };
  await mapConcurrently(Array.from({ length: context.concurrency }), context.concurrency, worker);
  for (const [name, error] of advisor.trouble) warn(`${name} gave no renewal information: ${messageOf(error)}`);
}

async function* named(names: readonly string[], { inventory }: Context): AsyncGenerator<InventoryItem> {
  for (const key of names) {
    try {
      const asset = await inventory.get(key);
      if (asset) yield { key, asset };
    } catch (cause) {
      yield { key, error: new CertwheelError(messageOf(cause), { cause, fix: fixOf(cause) }) };
    }
  }
}

class Pass {
  constructor(
    private readonly context: Context,
    private readonly advisor: RenewalAdvisor,
    private readonly lists: RevocationLists,
    private readonly signal: AbortSignal,
  ) {}

  async check(listed: TrackedAsset, again = false): Promise<CheckResult> {
    const { context, signal } = this;
    const asset = await this.advisor.refresh(listed);
    const recorded = await this.#recorded(asset);
    const { sightings, unreachable } = await lookAt(asset, recorded.roots, context, signal);
    const chains = new Map(sightings.map(({ chain }) => [chain.fingerprint, chain]));
    const found = await mapConcurrently([...chains.values()], 1, (chain) =>
      this.#identify(chain, sightings, asset, recorded.revoked),
    );
    const now = context.clock.now();
    const seen = observe(asset, found, unreachable, now);
    if (recorded.revoked && !seen.foreign && unreachable && !seen.drift.some(({ kind }) => kind === "revoked")) {
      seen.drift.push({ kind: "revoked", message: recorded.revoked });
    }
    const observed: Observed = { ...seen, drift: seen.drift.map((drift) => this.#shown(drift)) };

    // Progress is read after the handshakes and the record after that, so no switch can slip between them.
    if (observed.drift.length > 0 && (await this.#isSwitching(asset, chains))) {
      if (await context.leases.isHeld(assetClaim(asset.system_name))) return resultOf(asset, undefined, now);
      // Either the switch has just ended, or it was left half-way and the device may be down.
      if (!again) return this.check(listed, true);
    }
    const stored = await context.inventory.updateStatus(asset.system_name, (status, current) => {
      if (!isSame(current, asset)) return {};
      return { observed, revoked_at: status.revoked_at ?? (recorded.revoked === REVOKED ? observed.at : undefined) };
    });
    if (!stored || !isSame(stored, asset)) return resultOf(stored ?? asset, undefined, now);
    return resultOf(stored, observed, now, found[0]?.chain);
  }

  /** The roots of the recorded certificate, and how it is known to be revoked. */
  async #recorded(asset: TrackedAsset) {
    const { records, clock } = this.context;
    const issued = asset.certificate && (await records.issued.get(asset.certificate.fingerprint));
    if (!issued) return { roots: undefined, revoked: asset.status?.revoked_at && REVOKED };
    const chain = parseChain(issued.chain);
    const roots = await (await this.context.authority(issued.certificate_authority)).roots(chain);
    const revoked = asset.status?.revoked_at || issued.revocation || (await this.#isListed(chain, roots));
    return { roots, revoked: revoked ? REVOKED : isRecalled(asset, clock.now()) ? RECALLED : undefined };
  }

  async #identify(chain: Chain, all: readonly Sighting[], asset: TrackedAsset, recordedRevoked: string | undefined) {
    const sightings = all.filter((sighting) => sighting.chain.fingerprint === chain.fingerprint);
    const found = (origin: Found["origin"], revoked: string | undefined) => ({ chain, sightings, origin, revoked });
    if (chain.fingerprint === asset.certificate?.fingerprint) return found("recorded", recordedRevoked);
    const issued = await this.context.records.issued.get(chain.fingerprint);
    const trusted = sightings.find((sighting) => sighting.trusted);
    const revoked = issued?.revocation || (trusted && (await this.#isListed(trusted.chain, trusted.roots)));
    return found(issued?.ordered_for === asset.system_name ? "earlier" : "foreign", revoked ? REVOKED : undefined);
  }

  /** What a CRL says is kept for status look-ups, which must know it after the asset has moved on. */
  async #isListed(chain: Chain, roots: readonly string[] | undefined): Promise<boolean> {
    if (!(await this.lists.isListed(chain, roots))) return false;
    const at = new Date(this.context.clock.now()).toISOString();
    await noteRevocation(identityOf(chain), { at, reason: "unspecified" }, this.context.records);
    return true;
  }

  /** A switch that was rolled back while it was looked at has left only its chain to tell by. */
  async #isSwitching({ system_name, certificate }: TrackedAsset, served: ReadonlyMap<string, Chain>) {
    const progress = await this.context.records.progress.get(system_name);
    if (!progress?.chain || progress.staging === certificate?.staging) return false;
    return isSwitched(progress) || served.has(parseChain(progress.chain).fingerprint);
  }

  #shown({ kind, message }: Drift): Drift {
    return { kind, message: this.context.redact(message).slice(0, 500) };
  }
}

function isSame(a: TrackedAsset, b: TrackedAsset): boolean {
  return (
    a.certificate?.fingerprint === b.certificate?.fingerprint &&
    JSON.stringify(inventoryFields(a)) === JSON.stringify(inventoryFields(b))
  );
}
