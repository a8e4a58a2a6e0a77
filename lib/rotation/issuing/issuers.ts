import { CertwheelError, fixOf, messageOf } from "../../runtime/errors.js";
import { anyOf, shared } from "../../runtime/waiting.js";
import { AuthorityError, type CertificateAuthority } from "../authority.js";
import type { Context } from "../context.js";
import { Allowance, OverLimit } from "./allowance.js";
import type { Demand } from "./budget.js";
import { type Issued, type IssueRequest, issue, type PlacedOrder } from "./issue.js";
import { deferIfUnattended } from "./manual.js";

/** No CA would sign, and the asset is not to blame. */
export class AuthoritiesDown extends CertwheelError {}

/** CAA rules this CA out, which says nothing of the next. */
class Forbidden extends CertwheelError {}

interface Refusal {
  readonly authority: string;
  readonly error: Error;
}

/** How far the search for a CA has got. The first of `candidates` has passed every check that needs no order. */
export interface Selection {
  readonly demand: Demand;
  /** Each name's challenge target. */
  readonly targets: ReadonlyMap<string, string>;
  readonly candidates: readonly string[];
  readonly refusals: readonly Refusal[];
  /** An earlier try's order for the same CSR. */
  readonly order: PlacedOrder | undefined;
}

export type SigningRequest = Omit<IssueRequest, "authority" | "targets" | "order" | "replaces"> & {
  /** The certificate that the new one succeeds. */
  readonly replaces?: Issued | undefined;
};

/** The CAs of one run, tried in order. One that is found to be down is not waited for again. */
export class Issuers {
  readonly #allowance: Allowance;
  readonly #outages = new Map<string, AbortController>();

  constructor(
    private readonly context: Context,
    private readonly run: string,
  ) {
    this.#allowance = new Allowance(context);
  }

  /** Finds, before anything is ordered, what would make every CA refuse. Missing delegation is ours, and ends it. */
  async select(
    demand: Demand,
    authorities: readonly string[],
    order: PlacedOrder | undefined,
    signal: AbortSignal,
  ): Promise<Selection> {
    const dns = await this.context.dns();
    const targets = new Map(
      await Promise.all(demand.names.map(async (name) => [name, await dns.target(name, signal)] as const)),
    );
    // An order that is being finalized has been proved already.
    if (!order?.finalizing) deferIfUnattended(targets.values(), this.context);
    // The CA that has an order may already have issued for it.
    const candidates = authorities.toSorted((a, b) => Number(b === order?.authority) - Number(a === order?.authority));
    const start = { demand, targets, candidates, order, refusals: [] };
    return this.#inTurn(start, signal, async (authority, selection, alive) => {
      await this.#vet(authority, selection, alive);
      return selection;
    });
  }

  /** Has the CSR signed by the first CA that will. */
  sign(from: Selection, request: SigningRequest): Promise<Issued> {
    return this.#inTurn(from, request.signal, async (authority, selection, signal) => {
      const { name } = authority;
      const { demand, targets, refusals } = selection;
      if (name !== from.candidates[0]) await this.#vet(authority, selection, signal);
      const chain = await issue(
        {
          ...request,
          authority,
          targets,
          signal,
          order: selection.order?.authority === name ? selection.order : undefined,
          replaces: request.replaces?.authority === name ? request.replaces.chain : undefined,
        },
        this.context,
        () => this.#allowance.take(name, demand),
      );
      if (refusals.length > 0) request.warn(`${name} signed instead of ${describe(refusals)}`);
      return { chain, authority: name };
    });
  }

  async #vet(authority: CertificateAuthority, { demand, order }: Selection, signal: AbortSignal): Promise<void> {
    await this.#allowance.check(authority.name, demand, order?.authority === authority.name);
    const [dns, facts] = await Promise.all([this.context.dns(), authority.inspect(signal)]);
    await Promise.all(demand.names.map((name) => dns.checkCaa(name, facts, signal))).catch((cause) => {
      signal.throwIfAborted();
      throw new Forbidden(messageOf(cause), { cause, fix: fixOf(cause) });
    });
  }

  async #inTurn<T>(
    from: Selection,
    signal: AbortSignal,
    work: (authority: CertificateAuthority, selection: Selection, signal: AbortSignal) => Promise<T>,
  ): Promise<T> {
    const refusals = [...from.refusals];
    for (const [index, name] of from.candidates.entries()) {
      try {
        const outage = await this.#outageOf(name);
        outage.throwIfAborted();
        const selection = { ...from, candidates: from.candidates.slice(index), refusals };
        return await work(await this.context.authority(name), selection, anyOf([signal, outage]));
      } catch (error) {
        signal.throwIfAborted();
        const theirs =
          error instanceof AuthorityError
            ? error.fault !== undefined
            : error instanceof Forbidden || error instanceof OverLimit;
        if (!theirs || !(error instanceof Error)) throw error;
        if (error instanceof AuthorityError) await this.#note(name, from.demand, error);
        refusals.push({ authority: name, error });
      }
    }
    throw verdictOf(refusals);
  }

  /** Aborted once any task of this run has found the CA to be down, which also ends the waits under way. */
  async #outageOf(name: string): Promise<AbortSignal> {
    const outage = this.#outages.get(name) ?? new AbortController();
    this.#outages.set(name, outage);
    const noted = outage.signal.aborted ? undefined : await this.context.records.outages.get(name);
    if (noted?.run === this.run) outage.abort(new AuthorityError(noted.message, { fix: noted.fix, fault: "down" }));
    return shared(outage.signal);
  }

  async #note(name: string, demand: Demand, error: AuthorityError): Promise<void> {
    const outage = this.#outages.get(name);
    if (outage?.signal.reason === error) return;
    if (error.fault !== "refused") await this.#allowance.noteWait(name, demand, error);
    if (error.fault !== "down" || outage?.signal.aborted) return;
    outage?.abort(error);
    const { records, redact } = this.context;
    await records.outages.update(name, () => ({ run: this.run, message: redact(error.message), fix: error.fix }));
  }
}

function describe(refusals: readonly Refusal[]): string {
  return refusals.map(({ authority, error }) => `${authority}: ${error.message}`).join("; ");
}

/** Waiting for a limit is a deferral only if no CA had anything worse to say. */
function verdictOf(refusals: readonly Refusal[]): Error {
  const errors = refusals.map(({ error }) => error);
  const message = errors.length === 1 ? messageOf(errors[0]) : `No CA would sign. ${describe(refusals)}`;
  const details = { cause: errors[0], fix: errors.map(fixOf).find(Boolean) };
  if (
    errors.some((error) => error instanceof OverLimit) &&
    errors.every((error) => error instanceof OverLimit || error instanceof Forbidden)
  ) {
    return new OverLimit(message, details);
  }
  const passing = errors.some((error) => error instanceof AuthorityError && error.fault !== "refused");
  return passing ? new AuthoritiesDown(message, details) : new CertwheelError(message, details);
}
