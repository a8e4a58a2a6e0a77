import { SCHEDULE } from "../../cloud/requests.js";
import type { Config } from "../../config/config.js";
import { carryOutJob } from "../../engine/carry-out.js";
import { Engine } from "../../engine/engine.js";
import { jobsIn, storeJob, sweepJobs } from "../../engine/jobs.js";
import { careForVault } from "../../engine/vault-care.js";
import { type EngineOptions, type Wiring, wire } from "../../engine/wiring.js";
import type { Actor } from "../../rotation/audit/audit.js";
import { applyCaEvent, type CaEvent } from "../../rotation/certificates/ca-events.js";
import { fulfilOrder } from "../../rotation/certificates/fulfil.js";
import { unfinishedOrders } from "../../rotation/certificates/orders.js";
import { newId } from "../../rotation/ids.js";
import { CertwheelError } from "../../runtime/errors.js";
import { Semaphore } from "../../runtime/semaphore.js";
import { shared } from "../../runtime/waiting.js";
import type { Backend, Job } from "../backend.js";
import { borrowed } from "../borrowed-store.js";
import { Problem } from "../problem.js";

const JOBS_AT_ONCE = 16;
const MAX_WAITING_JOBS = 1000;

export interface LocalOptions extends EngineOptions, Pick<Backend, "addressOf" | "log"> {}

/** The backend of `certwheel serve`: jobs run in this process. */
export class LocalBackend implements Backend {
  readonly maxReplyBytes = 128 << 20;
  readonly reachesDevices = true;
  readonly addressOf: Backend["addressOf"];
  readonly log: Backend["log"];
  readonly #turns = new Semaphore(JOBS_AT_ONCE);
  readonly #inHand = new Map<string, Promise<void>>();
  readonly #stop = new AbortController();

  static async open(config: Config, options: LocalOptions): Promise<LocalBackend> {
    return new LocalBackend(await wire(config, options), options);
  }

  private constructor(
    readonly wiring: Wiring,
    private readonly options: LocalOptions,
  ) {
    this.addressOf = options.addressOf;
    this.log = options.log;
  }

  engine(actor: Actor): Engine {
    return new Engine(this.wiring).as(actor);
  }

  async start(job: Job): Promise<void> {
    if (this.#inHand.size >= MAX_WAITING_JOBS) {
      throw new Problem(429, `${MAX_WAITING_JOBS} jobs are waiting already.`, { headers: { "retry-after": "60" } });
    }
    if (job.type === "order") this.#takeOrder(job.id);
    else await this.#takeJob(job.run);
  }

  accept(event: CaEvent): Promise<void> {
    return applyCaEvent(event, this.wiring);
  }

  /** Rotates what is due and looks after the vault, in the name of the schedule. */
  async startRun(): Promise<void> {
    const run = newId(this.wiring.services.clock.now());
    await storeJob({ type: "run", run, assets: [] }, SCHEDULE, this.wiring);
    await this.#takeJob(run);
    if (!this.wiring.config.settings.vault) return;
    this.#launch("care of the vault", async (wiring) => {
      const { problem, undelivered } = await careForVault(wiring, SCHEDULE);
      for (const message of [problem?.message ?? [], undelivered].flat()) this.log(message);
    });
  }

  /** Takes up what an earlier process left unfinished, and drops the jobs whose time is up. */
  async resume(): Promise<void> {
    for (const { job, served } of await sweepJobs(this.wiring)) {
      // A shared store also has the jobs of the deployment on AWS.
      if (served || this.wiring.store.local) await this.#takeJob(job.run);
    }
    for (const id of await unfinishedOrders(this.wiring)) this.#takeOrder(id);
  }

  /** Settles once no job is in hand. */
  async idle(): Promise<void> {
    while (this.#inHand.size > 0) await Promise.all(this.#inHand.values());
  }

  /** Finishes or undoes the steps in hand. What is left stays stored for the next start. */
  async stopJobs(): Promise<void> {
    this.#stop.abort(
      new CertwheelError("The server was stopped.", { fix: "It goes on when the server starts again." }),
    );
    await this.idle();
  }

  async close(): Promise<void> {
    await this.stopJobs();
    await this.wiring.close();
  }

  async #takeJob(id: string): Promise<void> {
    await jobsIn(this.wiring.store).update(id, (job) => (job && !job.served ? { ...job, served: true } : job));
    this.#launch(`job ${id}`, (wiring, signal) => carryOutJob(id, wiring, signal));
  }

  #takeOrder(id: string): void {
    this.#launch(`order ${id}`, (wiring, signal) => fulfilOrder(id, wiring, signal));
  }

  #launch(name: string, work: (wiring: Wiring, signal: AbortSignal) => Promise<unknown>): void {
    const turn = async (signal: AbortSignal) => {
      // A wiring remembers secrets, connections and DNS answers, so each job has its own.
      const wiring = await wire(this.wiring.config, { ...this.options, store: borrowed(() => this.wiring.store) });
      await work(wiring, signal)
        .catch((error) => this.log(wiring.redact(`The ${name} was left unfinished: ${String(error)}`)))
        .finally(() => wiring.close());
    };
    this.inBackground(name, (signal) => this.#turns.run(() => turn(signal), signal));
  }

  inBackground(name: string, work: (signal: AbortSignal) => Promise<void>): void {
    const signal = shared(this.#stop.signal);
    if (signal.aborted || this.#inHand.has(name)) return;
    const done = work(signal).catch((error) => {
      if (!signal.aborted) this.log(`The ${name} was left unfinished.`, error);
    });
    this.#inHand.set(
      name,
      done.finally(() => this.#inHand.delete(name)),
    );
  }
}
