import { CertwheelError } from "../runtime/errors.js";
import { Semaphore } from "../runtime/semaphore.js";

/** A device said that the password is wrong, as opposed to not answering. */
export class PasswordRejected extends CertwheelError {}

/** Keeps a fleet from locking an account: once a credential's password is rejected, it is not sent again. */
export class LoginGuard {
  readonly #turns = new Map<string, Semaphore>();
  readonly #rejections = new Map<string, PasswordRejected>();

  /**
   * Runs `send`, which throws `PasswordRejected` if that is the answer. Calls for one credential take turns, since
   * any might be the one that is rejected, so connect first and leave only the exchange of the password to `send`.
   */
  attempt<T>(credential: string, send: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    const turns = this.#turns.get(credential) ?? new Semaphore(1);
    this.#turns.set(credential, turns);
    return turns.run(async () => {
      const earlier = this.#rejections.get(credential);
      if (earlier) {
        throw new CertwheelError(`the password was not tried, so as not to lock the account: ${earlier.message}`, {
          fix: earlier.fix,
          cause: earlier,
        });
      }
      try {
        return await send();
      } catch (error) {
        if (error instanceof PasswordRejected) this.#rejections.set(credential, error);
        throw error;
      }
    }, signal);
  }
}
