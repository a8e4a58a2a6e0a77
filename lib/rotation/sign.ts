import { createHash } from "node:crypto";
import { mapConcurrently } from "../runtime/semaphore.js";
import { type Chain, checkChain } from "../x509/chain.js";
import type { Csr } from "../x509/csr.js";
import { sweep } from "./challenge-values.js";
import type { Context } from "./context.js";
import { failureOf } from "./failure.js";
import { checkNames, issue } from "./issue.js";
import type { Failure, Stage } from "./outcome.js";

/** No device is involved, so the only cost of more at once is memory, and the gain is fewer DNS writes and waits. */
const CONCURRENCY = 250;

export type Signed = { readonly csr: Csr } & ({ readonly chain: Chain } | { readonly error: Failure });

export interface SignOptions {
  readonly authority: string;
  readonly signal: AbortSignal;
  warn(message: string): void;
  /** Called as each CSR is done with. */
  onSigned(signed: Signed, index: number): void | Promise<void>;
}

/** Has CSRs signed for devices that certwheel does not manage. One that fails stops no other. */
export async function sign(csrs: readonly Csr[], context: Context, options: SignOptions): Promise<Signed[]> {
  const { signal } = options;
  const authority = await context.authority(options.authority);
  const warn = (message: string) => options.warn(context.redact(message));

  async function signOne(csr: Csr): Promise<Signed> {
    let stage: Stage = "preflight";
    try {
      signal.throwIfAborted();
      const targets = await checkNames(csr.names, authority, context, signal);
      stage = "issue";
      const orderedFor = `CSR ${createHash("sha256").update(csr.der).digest("hex").slice(0, 32)}`;
      const chain = await issue({ csr, authority, targets, orderedFor, warn, signal }, context);
      checkChain(chain, csr, await authority.roots(chain), context.clock.now());
      return { csr, chain };
    } catch (error) {
      return { csr, error: failureOf(stage, error, context.redact) };
    }
  }

  const results = await mapConcurrently([...csrs.entries()], CONCURRENCY, async ([index, csr]) => {
    const signed = await signOne(csr);
    await options.onSigned(signed, index);
    return signed;
  });
  await sweep(context, warn);
  return results;
}
