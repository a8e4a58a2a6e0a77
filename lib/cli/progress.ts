import type { Outcome, Stage } from "../rotation/outcome.js";
import type { RunEvent } from "../rotation/run.js";
import { note, printable } from "./output.js";

const MOST_LINES = 10;
const REDRAW_MS = 100;

export interface Progress {
  onEvent(event: RunEvent): void;
  end(): void;
}

/** A live view on a terminal; elsewhere, one plain line for each event. */
export function showProgress(): Progress {
  return process.stderr.isTTY && process.env.TERM !== "dumb" ? new LiveProgress(process.stderr) : plainProgress;
}

const plainProgress: Progress = {
  onEvent(event) {
    if (event.type === "stage") note(`${event.system_name}: ${event.stage}`);
    if (event.type === "outcome") note(finished(event.outcome));
    if (event.type === "warning") note(`warning: ${event.message}`);
  },
  end() {},
};

function finished({ system_name, status }: Outcome): string {
  return `${system_name}: ${status}`;
}

class LiveProgress implements Progress {
  readonly #active = new Map<string, { readonly stage: Stage; readonly since: number }>();
  readonly #timer = setInterval(() => this.#draw(), REDRAW_MS);
  #total = 0;
  #done = 0;
  #failed = 0;

  constructor(private readonly terminal: NodeJS.WriteStream) {}

  onEvent(event: RunEvent): void {
    if (event.type === "start") this.#total = event.total;
    if (event.type === "stage") this.#active.set(event.system_name, { stage: event.stage, since: Date.now() });
    if (event.type === "warning") {
      this.terminal.clearScreenDown();
      note(`warning: ${event.message}`);
    }
    if (event.type === "outcome") {
      this.#active.delete(event.outcome.system_name);
      this.#done++;
      if (event.outcome.status === "failed") this.#failed++;
    }
  }

  end(): void {
    clearInterval(this.#timer);
    this.terminal.clearScreenDown();
  }

  /** The cursor is left above the view, so that anything else that is printed goes over it and stays. */
  #draw(): void {
    const room = Math.min(MOST_LINES, Math.max(0, (this.terminal.rows || 24) - 3));
    const assets = [...this.#active].slice(0, room).map(([name, { stage, since }]) => {
      return `  ${stage.padEnd(9)} ${`${Math.floor((Date.now() - since) / 1000)} s`.padStart(5)}  ${printable(name)}`;
    });
    const summary = `${this.#done} of ${this.#total} done, ${this.#failed} failed, ${this.#active.size} under way`;
    const lines = [summary, ...assets].map((line) => line.slice(0, (this.terminal.columns || 80) - 1));
    this.terminal.write(`\r\x1b[J${lines.join("\n")}\n\x1b[${lines.length}A`);
  }
}
