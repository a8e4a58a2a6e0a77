import { changesSince } from "../../engine/changes.js";
import type { Context } from "../../rotation/context.js";
import type { Wait } from "../../rotation/issuing/roll-out.js";
import {
  afterWait,
  budgetWaits,
  type Competing,
  isCompeting,
  type Judged,
  judgeAll,
  judgeNamed,
  type PlanEntry,
} from "../../rotation/plan.js";
import type { Store } from "../../rotation/store.js";
import { type Facts, factsOf, type Row, rowOf } from "./rows.js";

/** How many assets are read before other work has its turn. */
const STEP = 250;
const MOST_VIEWS = 24;

/** The whole fleet as it was read at one time, and then kept up with the changes that have been noted. */
export class Snapshot {
  readonly #rows = new Map<string, Row>();
  /** Who waits for a CA's budget. Only a reading of all can tell. */
  readonly #waits = new Map<string, Wait>();
  readonly #views = new Map<string, readonly Row[]>();

  private constructor(
    readonly readAt: number,
    private position: number,
  ) {}

  /** Reads the fleet a step at a time. Between two steps no call is under way. */
  static async *read(context: Context, store: Store): AsyncGenerator<void, Snapshot> {
    const now = context.clock.now();
    const snapshot = new Snapshot(now, (await changesSince(0, store)).position);
    const competing: (Competing & { facts: Facts })[] = [];
    let count = 0;
    for await (const judged of judgeAll(context)) {
      const facts = factsOf(judged, now);
      if (isCompeting(judged)) competing.push({ entry: judged.entry, applicant: judged.applicant, facts });
      else snapshot.#rows.set(facts.system_name, rowOf(facts, judged.entry, now));
      if (++count % STEP === 0) yield;
    }
    for (const [{ entry, facts }, wait] of await budgetWaits(competing, context)) {
      if (wait) snapshot.#waits.set(facts.system_name, wait);
      snapshot.#rows.set(facts.system_name, rowOf(facts, afterWait(entry, wait), now));
      if (++count % STEP === 0) yield;
    }
    return snapshot;
  }

  get rows(): Iterable<Row> {
    return this.#rows.values();
  }

  get size(): number {
    return this.#rows.size;
  }

  /** Reads again the assets that have changed. Returns `false` if too many have to tell which. */
  async catchUp(context: Context, store: Store): Promise<boolean> {
    const { names, position } = await changesSince(this.position, store);
    if (!names) return false;
    if (names.length === 0) return true;
    const now = context.clock.now();
    for (const [name, judged] of await judgeNamed(names, context, store)) {
      if (judged) this.#rows.set(name, rowOf(factsOf(judged, now), this.entryOf(judged), now));
      else this.#rows.delete(name);
    }
    this.position = position;
    this.#views.clear();
    return true;
  }

  /** A verdict on one asset alone, with the place in a budget's queue that the asset had when all were read. */
  entryOf(judged: Judged): PlanEntry {
    return isCompeting(judged) ? afterWait(judged.entry, this.#waits.get(judged.entry.system_name)) : judged.entry;
  }

  /** The rows that `make` picks, kept under `key` until one changes. */
  view(key: string, make: () => readonly Row[]): readonly Row[] {
    const view = this.#views.get(key) ?? make();
    this.#views.delete(key);
    this.#views.set(key, view);
    const [leastRecent = key] = this.#views.keys();
    if (this.#views.size > MOST_VIEWS) this.#views.delete(leastRecent);
    return view;
  }
}
