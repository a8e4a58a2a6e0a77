import { DAY } from "../../runtime/clock.js";
import { Deferral } from "../../runtime/errors.js";
import { Semaphore } from "../../runtime/semaphore.js";
import type { AuthorityError } from "../authority.js";
import type { Context } from "../context.js";
import { shownTime } from "../timing/holds.js";
import { afterTaking, type Bucket, bucketsFor, type Demand, nameSetKey, tokenAt } from "./budget.js";

/** The longest of Let's Encrypt's periods. A CA that names a later time is asked again then. */
const LONGEST_WAIT = 7 * DAY;

/** A CA may not be asked now: it said so itself, or the order would go past its budget. */
export class OverLimit extends Deferral {}

function spent(authority: string, bucket: Bucket, until: number): string {
  return `the budget of ${authority} for ${bucket.what} is spent until ${shownTime(until)}`;
}

/** What a CA still allows, shared by every process and run through the store. */
export class Allowance {
  /** The work of one process would otherwise mostly lose races against itself. */
  readonly #turns = new Semaphore(1);

  constructor(private readonly context: Context) {}

  /** Throws `OverLimit` unless an order could be placed now, or one that is `placed` be carried on. Spends nothing. */
  async check(authority: string, demand: Demand, placed: boolean): Promise<void> {
    const { waits, budgets } = this.#recordsOf(authority);
    const now = this.context.clock.now();
    for (const wait of await Promise.all([waits.get("all"), waits.get(nameSetKey(demand.names))])) {
      if (!wait || wait.until <= now) continue;
      throw new OverLimit(`${authority} asked not to be tried before ${shownTime(wait.until)}: ${wait.message}`);
    }
    for (const bucket of placed ? [] : await bucketsFor(demand, authority, this.context)) {
      this.#refuseIfEmpty(authority, bucket, (await budgets.get(bucket.key))?.full_at ?? 0);
    }
  }

  /** Spends what one order costs, or throws `OverLimit`. Call what it returns if no certificate came of the order. */
  take(authority: string, demand: Demand): Promise<() => Promise<void>> {
    const { budgets } = this.#recordsOf(authority);
    const taken: Bucket[] = [];
    const refund = async () => {
      for (const { key, tokenMs } of taken.filter(({ refundable }) => refundable)) {
        await budgets.update(key, (stored) => stored && { full_at: stored.full_at - tokenMs });
      }
    };
    return this.#turns.run(async () => {
      try {
        for (const bucket of await bucketsFor(demand, authority, this.context)) {
          await budgets.update(bucket.key, (stored) => {
            this.#refuseIfEmpty(authority, bucket, stored?.full_at ?? 0);
            return { full_at: afterTaking(bucket, stored?.full_at ?? 0, this.context.clock.now()) };
          });
          taken.push(bucket);
        }
      } catch (error) {
        await refund();
        throw error;
      }
      return () => this.#turns.run(refund);
    });
  }

  /** Keeps a Retry-After, so that later runs honour it too. */
  async noteWait(
    authority: string,
    { names }: Demand,
    { retryAfter, aboutNames, message }: AuthorityError,
  ): Promise<void> {
    if (!retryAfter) return;
    const until = Math.min(retryAfter.getTime(), this.context.clock.now() + LONGEST_WAIT);
    const wait = { until, message: this.context.redact(message).slice(0, 500) };
    await this.#recordsOf(authority).waits.update(aboutNames ? nameSetKey(names) : "all", (stored) =>
      stored && stored.until >= until ? stored : wait,
    );
  }

  #refuseIfEmpty(authority: string, bucket: Bucket, fullAt: number): void {
    const now = this.context.clock.now();
    const from = tokenAt(bucket, fullAt, now);
    if (from > now)
      throw new OverLimit(spent(authority, bucket, from), { fix: "Wait, or raise rate_limits if the CA allows more." });
  }

  #recordsOf(authority: string) {
    const { records, limitsOf } = this.context;
    const { directory } = limitsOf(authority);
    return { waits: records.waits(directory), budgets: records.budgets(directory) };
  }
}
