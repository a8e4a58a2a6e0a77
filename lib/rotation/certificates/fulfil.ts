import { DAY, HOUR, MINUTE, SECOND } from "../../runtime/clock.js";
import { CertwheelError, Deferral } from "../../runtime/errors.js";
import { anyOf } from "../../runtime/waiting.js";
import { checkChain, parseChain } from "../../x509/chain.js";
import { readCsr } from "../../x509/csr.js";
import { AuthorityError } from "../authority.js";
import type { Context } from "../context.js";
import { failureOf } from "../failure.js";
import { newId } from "../ids.js";
import type { PlacedOrder } from "../issuing/issue.js";
import { AuthoritiesDown, Issuers } from "../issuing/issuers.js";
import { attending } from "../issuing/manual.js";
import { REASON_CODES } from "../lifecycle/reasons.js";
import type { Stage } from "../outcome.js";
import { closeIfDone, hasWorkLeft, type OrderParts, ownerOf } from "./orders.js";
import type { SigningOrder } from "./records.js";
import { factsOf, register } from "./register.js";

/** Twice the longest of Let's Encrypt's periods. */
const LONGEST_WAIT = 14 * DAY;

/**
 * Does what is left of an order: has it signed, or revokes its certificate. Any number of processes may call it, at
 * any time. What goes wrong at a CA is stored in the order, not thrown.
 */
export async function fulfilOrder(id: string, parts: OrderParts, signal: AbortSignal): Promise<void> {
  const context = await parts.context();
  const work = async (lost: AbortSignal) => {
    const order = await context.records.orders.get(id);
    if (order && hasWorkLeft(order)) await new Fulfilment(order, attending(context, order), parts, signal, lost).run();
    await closeIfDone(id, parts);
  };
  await context.leases.hold([{ key: `order ${id}` }], { signal, waitMs: 2 * SECOND }, work).catch((error) => {
    // Another process has it.
    if (!(error instanceof Deferral)) throw error;
  });
}

class Fulfilment {
  readonly #signal: AbortSignal;
  #stage: Stage = "preflight";

  constructor(
    private order: SigningOrder,
    private readonly context: Context,
    private readonly parts: OrderParts,
    stop: AbortSignal,
    private readonly lost: AbortSignal,
  ) {
    this.#signal = anyOf([stop, lost]);
  }

  async run(): Promise<void> {
    const { id, actor, policy, names, revocation } = this.order;
    const entry = { resource: id, details: { policy, names: names.join(" ") } };
    const { audit } = this.parts;
    try {
      await (revocation
        ? audit.record({ ...entry, actor: revocation.actor, action: "order.revoke" }, () => this.#revoke(revocation))
        : audit.record({ ...entry, actor, action: "order.issue" }, () => this.#sign()));
    } catch (error) {
      // It stays as it is, for the next process.
      if (!this.#signal.aborted) await this.#settle(error);
    }
  }

  async #sign(): Promise<void> {
    const { context } = this;
    const { id, placed, certificate_authority, device } = this.order;
    const signal = this.#signal;
    await this.#save({ status: "processing" });
    const csr = await readCsr(this.order.csr);
    const issuers = new Issuers(context, newId(context.clock.now()));
    const authorities = placed?.finalizing ? [placed.authority] : context.withFallbacks(certificate_authority);
    const selection = await issuers.select({ names: csr.names }, authorities, placed, signal);
    this.#stage = "issue";
    const { chain, authority } = await issuers.sign(selection, {
      csr,
      orderedFor: ownerOf(this.order),
      saveOrder: (next) => this.#savePlaced(next),
      warn: (message) => process.emitWarning(context.redact(`Order ${id}: ${message}`)),
      signal,
    });
    this.#stage = "verify";
    checkChain(chain, csr, await (await context.authority(authority)).roots(chain), context.clock.now());
    this.#stage = "record";
    const facts = { ...factsOf(chain), device };
    await register(chain.fingerprint, facts, context.records);
    const certificate = { fingerprint: chain.fingerprint, not_before: facts.not_before, not_after: facts.not_after };
    await this.#save({ status: "issued", certificate, certificate_authority: authority, error: undefined });
  }

  /** A CA that has the CSR may have signed it, even if its answer was lost, so no fallback gets it as well. */
  #savePlaced(next: PlacedOrder): Promise<void> {
    const { placed } = this.order;
    if (!placed?.finalizing || placed.authority === next.authority) return this.#save({ placed: next });
    throw new Deferral(`${placed.authority} has been sent the CSR, and has not given the certificate yet.`);
  }

  async #revoke(revocation: NonNullable<SigningOrder["revocation"]>): Promise<void> {
    const { records, clock } = this.context;
    this.#stage = "revoke";
    const fingerprint = this.order.certificate?.fingerprint;
    const issued = fingerprint && (await records.issued.get(fingerprint));
    if (!issued) throw new CertwheelError("Its chain is no longer in the store.", { fix: "Revoke it at the CA." });
    const chain = parseChain(issued.chain);
    if (!issued.revocation && chain.notAfter.getTime() > clock.now()) {
      const authority = await this.context.authority(issued.certificate_authority);
      await authority.revoke(chain, REASON_CODES[revocation.reason], this.#signal);
      const done = { at: new Date(clock.now()).toISOString(), reason: revocation.reason };
      await records.issued.update(chain.fingerprint, (stored) => stored && { revocation: done, ...stored });
    }
    await this.#save({ revocation: { ...revocation, done: true }, error: undefined });
  }

  async #settle(cause: unknown): Promise<void> {
    const { records, clock, redact } = this.context;
    const { id, status, created_at } = this.order;
    const error = failureOf(this.#stage, cause, redact);
    const waits = this.#mayPass(cause) && clock.now() < Date.parse(created_at) + LONGEST_WAIT;
    await this.#save(status === "issued" ? { error } : { status: waits ? "waiting" : "failed", error });
    await records.openOrders.update(id, ({ tries } = { tries: 0, next_try: 0 }) => ({
      tries: tries + 1,
      next_try: clock.now() + Math.min(MINUTE * 2 ** tries, HOUR),
    }));
  }

  #mayPass(error: unknown): boolean {
    if (error instanceof Deferral || error instanceof AuthoritiesDown) return true;
    const refusal = error instanceof Error && error.cause instanceof AuthorityError ? error.cause : error;
    // A certificate that may exist is given up only on its CA's word.
    return this.order.placed?.finalizing === true && !(refusal instanceof AuthorityError && this.#stage === "issue");
  }

  async #save(changes: Partial<SigningOrder>): Promise<void> {
    this.order = await this.context.records.orders.update(this.order.id, (stored) => {
      this.context.leases.review();
      this.lost.throwIfAborted();
      return { ...(stored ?? this.order), ...changes };
    });
  }
}
