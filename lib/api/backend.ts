import type { Engine } from "../engine/engine.js";
import type { AssetJob } from "../engine/jobs.js";
import type { Wiring } from "../engine/wiring.js";
import type { Actor } from "../rotation/audit/audit.js";
import type { CaEvent } from "../rotation/certificates/ca-events.js";

/**
 * Work that outlasts a request. Its state is in the store before it is handed over.
 *
 * Any process does an `AssetJob`, and stores its results, with `carryOutJob(job.run, ...)` of lib/engine/carry-out.ts.
 * A `rotate` may instead be an execution named `job.run`: the progress route reads that run's outcomes too. So may a
 * `revoke`, whose request is stored already, and which a rotation of the asset carries out. A job whose runner dies
 * is ended with `failJob` of lib/engine/jobs.ts.
 *
 * An `order` is signed or revoked by `fulfilOrder` of lib/rotation/certificates/fulfil.ts. `unfinishedOrders`, in
 * orders.ts beside it, finds those to take up again.
 */
export type Job = AssetJob | { readonly type: "order"; readonly id: string };

/** What differs between `certwheel serve` and the Lambda. */
export interface Backend {
  readonly wiring: Wiring;
  /** The largest reply that it can deliver. Default: what fits in a Lambda's. */
  readonly maxReplyBytes?: number;
  /** Whether a connection from this process can get to the assets. A Lambda is outside their network. */
  readonly reachesDevices?: boolean;
  /** Does this between requests, unless work of that name is in hand. Absent where nothing runs between them. */
  inBackground?(name: string, work: (signal: AbortSignal) => Promise<void>): void;
  /** The engine, with all that it does put down to this actor. */
  engine(actor: Actor): Engine;
  /** Runs the job in this process, or starts an execution. Returns once it has been accepted. */
  start(job: Job, actor: Actor): Promise<void>;
  /** Returns once the event is durable: applied with `applyCaEvent`, or in a queue whose reader does that. */
  accept(event: CaEvent): Promise<void>;
  /** The caller's address. */
  addressOf(request: Request): string | undefined;
  log(message: string, error?: unknown): void;
}
