import { MINUTE } from "../runtime/clock.js";
import { CertwheelError } from "../runtime/errors.js";
import { Semaphore } from "../runtime/semaphore.js";
import { uninterrupted } from "../runtime/waiting.js";
import type { Context } from "./context.js";
import type { LoginVerdict } from "./records.js";

/** A device said that the password is wrong, as opposed to not answering. */
export class PasswordRejected extends CertwheelError {}

/** A run whose work is spread over several processes. */
export interface SharedRun extends Pick<Context, "records" | "leases" | "redact"> {
  readonly run: string;
}

const RUNS_REMEMBERED = 10;

/** Keeps a fleet from locking an account: once a credential's password is rejected, the run does not send it again. */
export class LoginGuard {
  readonly #turns = new Map<string, Semaphore>();
  readonly #rejections = new Map<string, LoginVerdict["rejected"]>();

  constructor(private readonly shared?: SharedRun) {}

  /**
   * Runs `send`, which throws `PasswordRejected` if that is the answer. Calls for one credential take turns, since
   * any might be the one that is rejected, so connect first and leave only the exchange of the password to `send`.
   */
  attempt<T>(credential: string, send: () => Promise<T>, signal = uninterrupted()): Promise<T> {
    const turns = this.#turns.get(credential) ?? new Semaphore(1);
    this.#turns.set(credential, turns);
    return turns.run(async () => {
      const verdict = await this.#verdict(credential);
      if (verdict || !this.shared) return this.#send(credential, verdict, send);
      // Until some device has taken the password, the run's processes take turns too.
      const claim = { key: `password of ${credential}` };
      return this.shared.leases.hold([claim], { signal, waitMs: 5 * MINUTE }, async () =>
        this.#send(credential, await this.#verdict(credential), send),
      );
    }, signal);
  }

  async #send<T>(credential: string, verdict: LoginVerdict | undefined, send: () => Promise<T>): Promise<T> {
    const earlier = this.#rejections.get(credential) ?? verdict?.rejected;
    if (earlier) {
      const message = `the password was not tried, so as not to lock the account: ${earlier.message}`;
      throw new CertwheelError(message, { fix: earlier.fix });
    }
    try {
      const result = await send();
      if (!verdict) await this.#note(credential, undefined);
      return result;
    } catch (error) {
      if (error instanceof PasswordRejected) {
        const redact = this.shared?.redact ?? String;
        const rejected = { message: redact(error.message), fix: error.fix && redact(error.fix) };
        this.#rejections.set(credential, rejected);
        await this.#note(credential, rejected);
      }
      throw error;
    }
  }

  // A rollback may need a login while the store is down, so neither of these two fails.

  async #verdict(credential: string): Promise<LoginVerdict | undefined> {
    if (!this.shared) return undefined;
    const { records, run } = this.shared;
    return records.logins.get(credential).then(
      (stored) => stored?.verdicts.find((verdict) => verdict.run === run),
      () => ({ run }),
    );
  }

  async #note(credential: string, rejected: LoginVerdict["rejected"]): Promise<void> {
    if (!this.shared) return;
    const { records, run } = this.shared;
    const noted = records.logins.update(credential, (stored) => {
      const others = stored?.verdicts.filter((verdict) => verdict.run !== run) ?? [];
      return { verdicts: [...others, { run, rejected }].slice(-RUNS_REMEMBERED) };
    });
    await noted.catch(() => {});
  }
}
