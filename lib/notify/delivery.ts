import { type Clock, MINUTE, SECOND } from "../runtime/clock.js";
import { CertwheelError } from "../runtime/errors.js";
import { NetworkError } from "../runtime/http.js";
import { retry } from "../runtime/waiting.js";

const TRIES = 4;
export const ANSWER_MS = 15 * SECOND;

/** The receiver answered, and did not take the digest. */
export class Refusal extends CertwheelError {
  constructor(
    message: string,
    fix: string,
    /** Whether to try again, or how soon. */
    readonly again: boolean | number,
  ) {
    super(message, { fix });
  }
}

/** After a lost answer the digest may arrive twice, which is better than never. */
export function deliver(post: () => Promise<void>, clock: Clock, signal: AbortSignal): Promise<void> {
  const when = (error: unknown) => (error instanceof Refusal ? error.again : error instanceof NetworkError);
  return retry(post, { clock, signal, tries: TRIES, maxWaitMs: MINUTE, when });
}
