import { setImmediate } from "node:timers/promises";
import type { Config } from "../../config/config.js";
import type { Wiring } from "../../engine/wiring.js";
import { Inventory } from "../../rotation/inventory.js";
import { recordsIn } from "../../rotation/records.js";
import { MINUTE, SECOND } from "../../runtime/clock.js";
import { Semaphore } from "../../runtime/semaphore.js";
import type { Backend } from "../backend.js";
import { borrowed } from "../borrowed-store.js";
import { Problem } from "../problem.js";
import { Snapshot } from "./snapshot.js";

/** A fleet of up to so many is read for every request. */
export const SMALL_FLEET = 1000;
/** From this age a snapshot is served while the next is read. */
export const STALE_MS = 5 * MINUTE;
/** From this age requests wait for the next. */
export const TOO_OLD_MS = 30 * MINUTE;
/** API Gateway gives a request 29 s. */
export const PATIENCE_MS = 20 * SECOND;
/** What a request gives to the next reading where nothing runs between requests. */
const SHARE_MS = 2 * SECOND;

/** By config, which outlasts each wiring of a Lambda. */
const keepers = new WeakMap<Config, Keeper>();

export function keeperOf({ wiring }: Backend): Keeper {
  const keeper = keepers.get(wiring.config) ?? new Keeper(wiring);
  keepers.set(wiring.config, keeper);
  return keeper;
}

/** Decides when this process reads the fleet again. All requests share one reading, and any may take it further. */
class Keeper {
  #latest: Snapshot | undefined;
  #reading: AsyncGenerator<void, Snapshot> | undefined;
  readonly #steps = new Semaphore(1);
  readonly #catchUps = new Semaphore(1);

  constructor(private wiring: Wiring) {}

  /** What is at hand, however old. */
  get latest(): Snapshot | undefined {
    return this.#latest;
  }

  async current(backend: Backend): Promise<Snapshot> {
    this.wiring = backend.wiring;
    const { clock } = backend.wiring.services;
    const arrived = clock.now();
    const inTime = () => clock.now() < arrived + PATIENCE_MS;
    const known = this.#latest;
    const age = arrived - (known?.readAt ?? -Infinity);
    if (known && known.size > SMALL_FLEET && age < TOO_OLD_MS && (await this.#catchUp(known))) {
      if (age >= STALE_MS) await this.#refresh(known, backend);
      if (this.#latest === known) return known;
    } else await this.#replace(known, inTime);

    for (let next = this.#latest; next && next !== known; next = this.#latest) {
      // A Lambda may have been frozen for hours in the middle of this reading.
      const usable = arrived - next.readAt < TOO_OLD_MS && (await this.#catchUp(next));
      if (usable || !inTime()) return next;
      await this.#replace(next, inTime);
    }
    if (known) return known;
    throw new Problem(503, "The inventory is still being read.", {
      fix: "Ask again: each request takes the work further.",
      headers: { "retry-after": "1" },
    });
  }

  async #refresh(stale: Snapshot, backend: Backend): Promise<void> {
    const { clock } = backend.wiring.services;
    const until = clock.now() + SHARE_MS;
    const read = (goOn: () => boolean) =>
      this.#replace(stale, goOn).catch((error) => backend.log("The inventory could not be read again.", error));
    if (backend.inBackground) backend.inBackground("reading of the inventory", (signal) => read(() => !signal.aborted));
    else await read(() => clock.now() < until);
  }

  #catchUp(snapshot: Snapshot): Promise<boolean> {
    return this.#catchUps.run(async () => snapshot.catchUp(await this.wiring.context(), this.wiring.store));
  }

  /** Reads on until there is a snapshot other than `old`, for as long as `goOn` allows. */
  async #replace(old: Snapshot | undefined, goOn: () => boolean): Promise<void> {
    while (this.#latest === old && goOn()) {
      await this.#steps.run(async () => this.#latest === old && this.#step());
      // SQLite answers without ever leaving the event loop to other requests.
      await setImmediate();
    }
  }

  async #step(): Promise<void> {
    const reading = this.#reading ?? (await this.#begin());
    this.#reading = undefined;
    const step = await reading.next();
    if (step.done) this.#latest = step.value;
    else this.#reading = reading;
  }

  /** A reading may outlast the wiring that it began with, so it uses the store of the latest. */
  async #begin() {
    const store = borrowed(() => this.wiring.store);
    const records = recordsIn(store);
    const context = { ...(await this.wiring.context()), records, inventory: new Inventory(store, records) };
    return Snapshot.read(context, store);
  }
}
