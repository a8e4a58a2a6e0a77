import { createHash } from "node:crypto";
import { type Clock, DAY, MINUTE, SECOND } from "../../runtime/clock.js";
import { networkOf } from "../limits.js";
import type { Lapsing } from "./lapsing.js";

interface Allowance {
  readonly key: string;
  readonly burst: number;
  readonly everyMs: number;
}

const FOR_NAME = { burst: 10, everyMs: MINUTE };
const FOR_ADDRESS = { burst: 30, everyMs: 10 * SECOND };
const FAMILIAR_MS = 30 * DAY;

export type Turn =
  | { readonly allowed: true; succeeded(): Promise<void> }
  /** `first` is true once for each run of refusals. */
  | { readonly allowed: false; readonly waitMs: number; readonly first: boolean };

/**
 * Rations password checks through the store, so across processes. A turn is taken before the check and given back if
 * the password was right. It knows nothing of which users exist.
 */
export class Guesses {
  constructor(
    private readonly notes: Lapsing,
    private readonly clock: Clock,
  ) {}

  async take(name: string, address: string | undefined): Promise<Turn> {
    const network = networkOf(address);
    const pair = digest(`${network} ${name}`);
    // Where the user has signed in before has its own allowance, which guesses from elsewhere cannot use up.
    const allowances: Allowance[] = (await this.notes.has(`familiar/${pair}`))
      ? [{ key: `pair/${pair}`, ...FOR_NAME }]
      : [
          { key: `address/${digest(network)}`, ...FOR_ADDRESS },
          { key: keyOfName(name), ...FOR_NAME },
        ];
    for (const allowance of allowances) {
      const refusal = await this.#charge(allowance);
      if (refusal) return refusal;
    }
    const succeeded = async () => {
      for (const { key, everyMs } of allowances) {
        await this.notes.update(key, (note) => note && { until: note.until - everyMs });
      }
      await this.notes.update(`familiar/${pair}`, () => ({ until: this.clock.now() + FAMILIAR_MS }));
    };
    return { allowed: true, succeeded };
  }

  forgive(name: string): Promise<void> {
    return this.notes.update(keyOfName(name), () => undefined);
  }

  /** `until` is when the allowance is whole again. A refusal does not move it. */
  async #charge({ key, burst, everyMs }: Allowance): Promise<Turn | undefined> {
    let refusal: Turn | undefined;
    await this.notes.update(key, (note) => {
      const now = this.clock.now();
      const until = Math.max(note?.until ?? 0, now) + everyMs;
      const waitMs = until - now - burst * everyMs;
      refusal = waitMs > 0 ? { allowed: false, waitMs, first: !note?.refused } : undefined;
      if (!note || !refusal) return { until };
      return note.refused ? note : { ...note, refused: true };
    });
    return refusal;
  }
}

/** The name may be a password typed in the wrong field, so too little of its hash is kept to find it by. */
function keyOfName(name: string): string {
  return `name/${digest(name).slice(0, 5)}`;
}

function digest(text: string): string {
  return createHash("sha256").update(text).digest("hex");
}
