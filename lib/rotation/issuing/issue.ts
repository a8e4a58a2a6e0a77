import { withoutWildcard } from "../../inventory/names.js";
import { MINUTE } from "../../runtime/clock.js";
import { anyOf } from "../../runtime/waiting.js";
import type { Chain } from "../../x509/chain.js";
import type { Csr } from "../../x509/csr.js";
import type { CertificateAuthority, Challenge, Order } from "../authority.js";
import { ownFacts, register } from "../certificates/register.js";
import type { Context } from "../context.js";
import { type Claim, SHARES } from "../leases.js";
import { challengeClaim, publish, withdraw } from "./challenge-values.js";

export interface PlacedOrder {
  readonly authority: string;
  readonly url: string;
  /** From then on a certificate may exist, even though no chain is stored. */
  readonly finalizing: boolean;
}

export interface Issued {
  readonly chain: Chain;
  /** The CA that signed it. */
  readonly authority: string;
}

export interface IssueRequest {
  readonly csr: Csr;
  readonly authority: CertificateAuthority;
  /** Each name's challenge target. */
  readonly targets: ReadonlyMap<string, string>;
  /** The asset or CSR that it is for. */
  readonly orderedFor: string;
  /** An order that an earlier try placed for the same CSR. */
  readonly order?: PlacedOrder | undefined;
  /** A certificate of this CA that the new one succeeds. */
  readonly replaces?: Chain | undefined;
  saveOrder?(order: PlacedOrder): Promise<void>;
  warn(message: string): void;
  readonly signal: AbortSignal;
}

/** Spends a CA's budget on one order, and returns how to take that back. */
type Spend = () => Promise<() => Promise<void>>;

/** Has the CSR signed over DNS-01, and stores the chain. */
export function issue(request: IssueRequest, context: Context, spend: Spend): Promise<Chain> {
  const { csr, authority } = request;
  const save = ({ url }: Order, finalizing: boolean) =>
    request.saveOrder?.({ authority: authority.name, url, finalizing });

  return context.leases.hold(claimsOf(request), { signal: request.signal, waitMs: 15 * MINUTE }, async (lost) => {
    const signal = anyOf([request.signal, lost]);
    let order = request.order && (await authority.resume(request.order.url, signal));
    const refund = order ? undefined : await spend();
    try {
      if (!order) {
        order = await authority.order(csr.names, signal, request.replaces);
        await save(order, false);
      }
      for (const round of inRounds(await order.challenges(signal)))
        await prove(round, { ...request, signal }, context, lost);
    } catch (error) {
      // Whoever has taken over carries this order on.
      if (!lost.aborted) await refund?.().catch(() => {});
      throw error;
    }

    await save(order, true);
    const chain = await order.finalize(csr, signal, request.warn);
    const issued = { chain: chain.pem, certificate_authority: authority.name, ordered_for: request.orderedFor };
    await Promise.all([
      context.records.issued.put(chain.fingerprint, issued, undefined),
      register(chain.fingerprint, ownFacts(chain, request.orderedFor), context.records),
    ]);
    return chain;
  });
}

/**
 * A CA hands the same order and authorizations to whoever asks for the same names, so those go one at a time.
 * Different names that share a target may go together, as long as its answer stays small enough for a CA to read.
 */
function claimsOf({ csr, targets }: IssueRequest): Claim[] {
  const values = new Map<string, number>();
  for (const target of targets.values()) values.set(target, (values.get(target) ?? 0) + 1);
  return [
    ...[...new Set(csr.names.map(withoutWildcard))].map((name) => ({ key: `certificate name ${name}` })),
    ...[...values].map(([target, shares]) => ({ ...challengeClaim(target), shares })),
  ];
}

function inRounds(challenges: readonly Challenge[]): Challenge[][] {
  const count = Math.ceil(challenges.length / SHARES);
  return Array.from({ length: count }, (_, round) => challenges.slice(round * SHARES, (round + 1) * SHARES));
}

async function prove(
  challenges: readonly Challenge[],
  request: IssueRequest,
  context: Context,
  lost: AbortSignal,
): Promise<void> {
  const { targets, orderedFor, signal } = request;
  const dns = await context.dns();
  const values = await Promise.all(
    challenges.map(async ({ name, value }) => ({ name: targets.get(name) ?? (await dns.target(name, signal)), value })),
  );
  try {
    await publish(orderedFor, values, context, signal);
    // Taking the values away while the CA is still looking at some would fail those names too.
    const verdicts = await Promise.allSettled(challenges.map((challenge) => challenge.validate(signal)));
    for (const verdict of verdicts) if (verdict.status === "rejected") throw verdict.reason;
  } finally {
    context.leases.review();
    // Whoever has taken over may be proving the same order with the same values. Otherwise a sweep removes them.
    if (!lost.aborted) await withdraw(orderedFor, values, context, request.warn);
  }
}
