import type { Command } from "commander";
import type { Engine } from "../engine/engine.js";
import type { Wiring } from "../engine/wiring.js";
import { CertwheelError, InputError } from "../runtime/errors.js";
import { shared } from "../runtime/waiting.js";
import { describeError, note } from "./output.js";

export const EXIT = { ok: 0, failed: 1, badInput: 2 } as const;
export type ExitCode = (typeof EXIT)[keyof typeof EXIT];

/** One invocation of the CLI: its config, its interruptions and its exit code. */
export class Session {
  exitCode: ExitCode = EXIT.ok;

  constructor(private readonly program: Command) {}

  get configPath(): string {
    const { config } = this.program.opts<{ config?: string }>();
    return config ?? (process.env.CERTWHEEL_CONFIG || "certwheel.config.json");
  }

  failIf(failed: boolean): void {
    if (failed) this.exitCode = EXIT.failed;
  }

  report(error: unknown, redact: (text: string) => string = String): void {
    note(redact(`certwheel: ${describeError(error)}`));
    this.exitCode = error instanceof InputError ? EXIT.badInput : EXIT.failed;
  }

  async withEngine(work: (engine: Engine, wiring: Wiring) => Promise<void>, { nightly = false } = {}): Promise<void> {
    const [{ loadConfig }, { Engine }, { wire }, { isScheduled, localActor }] = await Promise.all([
      import("../config/config.js"),
      import("../engine/engine.js"),
      import("../engine/wiring.js"),
      import("../engine/actor.js"),
    ]);
    const actor = localActor(nightly && isScheduled() ? "schedule" : "cli");
    const config = await loadConfig(this.configPath);
    const store = nightly ? await (await import("../engine/nightly-store.js")).openNightlyStore(config) : undefined;
    const wiring = await wire(config, { actor, ...(store && { store }) });
    const engine = new Engine(wiring);
    try {
      await work(engine, wiring);
    } catch (error) {
      this.report(error, (text) => engine.redact(text));
    } finally {
      await engine.close();
    }
  }

  /** Gives `work` a signal that Ctrl-C, SIGTERM and a hang-up abort. A second Ctrl-C ends the process at once. */
  async interruptible<T>(work: (signal: AbortSignal) => Promise<T>): Promise<T> {
    const stop = new AbortController();
    let firstAt = 0;
    const interrupt = (name: NodeJS.Signals) => {
      // npm and sudo pass on a Ctrl-C that the terminal has already delivered, so one press can arrive twice.
      if (stop.signal.aborted && name === "SIGINT" && Date.now() - firstAt > 500) process.exit(EXIT.failed);
      if (stop.signal.aborted) return;
      firstAt = Date.now();
      note("Stopping: finishing or undoing the steps in hand. Ctrl-C again leaves them to the next run.");
      stop.abort(new CertwheelError(`Interrupted by ${name}.`, { fix: "Run it again to go on from here." }));
      this.exitCode = EXIT.failed;
    };
    const signals = ["SIGINT", "SIGTERM", "SIGHUP"] as const;
    for (const name of signals) process.on(name, interrupt);
    try {
      return await work(shared(stop.signal));
    } finally {
      for (const name of signals) process.off(name, interrupt);
    }
  }
}

/** Adds examples to the end of a command's help. */
export function examples(command: Command, ...lines: string[]): Command {
  const heading = lines.length === 1 ? "Example" : "Examples";
  return command.addHelpText("after", `\n${heading}:\n${lines.map((line) => `  certwheel ${line}`).join("\n")}`);
}

/** For a command that holds a whole fleet: V8 otherwise lets garbage grow to several times what is kept. */
export async function keepHeapSmall(): Promise<void> {
  (await import("node:v8")).setFlagsFromString("--heap-growing-percent=30");
}
