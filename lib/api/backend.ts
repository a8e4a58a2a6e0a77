import type { Engine } from "../engine/engine.js";
import type { Wiring } from "../engine/wiring.js";
import type { Actor } from "../rotation/audit.js";

/** Work that outlasts a request. Its state is in the store before it is handed over. */
export type Job =
  | {
      readonly type: "rotate";
      readonly run: string;
      readonly assets: readonly string[];
      readonly fresh: boolean;
      readonly force: boolean;
    }
  | { readonly type: "order"; readonly id: string };

/** What differs between `certwheel serve` and the Lambda. */
export interface Backend {
  readonly wiring: Wiring;
  /** The engine, with all that it does put down to this actor. */
  engine(actor: Actor): Engine;
  /** Runs the job in this process, or starts an execution. Returns once it has been accepted. */
  start(job: Job, actor: Actor): Promise<void>;
  /** The caller's address. */
  addressOf(request: Request): string | undefined;
  log(message: string, error?: unknown): void;
}
