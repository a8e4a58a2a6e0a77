import { createHash } from "node:crypto";
import { mapConcurrently } from "../../runtime/semaphore.js";
import { checkChain } from "../../x509/chain.js";
import type { Csr } from "../../x509/csr.js";
import type { Context } from "../context.js";
import { failureOf } from "../failure.js";
import { newId } from "../ids.js";
import type { Failure, Stage } from "../outcome.js";
import { sweep } from "./challenge-values.js";
import type { Issued } from "./issue.js";
import { Issuers } from "./issuers.js";

/** No device is involved, so the only cost of more at once is memory, and the gain is fewer DNS writes and waits. */
const CONCURRENCY = 250;

export type Signed = { readonly csr: Csr } & (Issued | { readonly error: Failure });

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
  const issuers = new Issuers(context, newId(context.clock.now()));
  const authorities = context.withFallbacks(options.authority);
  const warn = (message: string) => options.warn(context.redact(message));

  async function signOne(csr: Csr): Promise<Signed> {
    let stage: Stage = "preflight";
    try {
      signal.throwIfAborted();
      const selection = await issuers.select({ names: csr.names }, authorities, undefined, signal);
      stage = "issue";
      const orderedFor = `CSR ${createHash("sha256").update(csr.der).digest("hex").slice(0, 32)}`;
      const { chain, authority } = await issuers.sign(selection, { csr, orderedFor, warn, signal });
      checkChain(chain, csr, await (await context.authority(authority)).roots(chain), context.clock.now());
      return { csr, chain, authority };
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
