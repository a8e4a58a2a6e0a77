import { spawn } from "node:child_process";
import { SECOND } from "../../../runtime/clock.js";

const KEPT_CHARACTERS = 1 << 16;

export interface Command {
  readonly path: string;
  readonly args: readonly string[];
  readonly env: Readonly<Record<string, string>>;
  readonly cwd: string;
  readonly timeoutMs: number;
}

export interface Ending {
  /** The exit status, the signal that ended it, or `late` if the time limit did. */
  readonly status: number | NodeJS.Signals | "late";
  /** The end of standard output and standard error together. */
  readonly output: string;
}

/** Runs a program with no shell, in a process group of its own that does not outlast the call. */
export function runChild({ path, args, env, cwd, timeoutMs }: Command, signal: AbortSignal): Promise<Ending> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const child = spawn(path, args, { env, cwd, detached: true, stdio: ["ignore", "pipe", "pipe"] });
    child.on("error", reject);
    const { pid } = child;
    if (pid === undefined) return;

    let output = "";
    let late = false;
    const streams = [child.stdout, child.stderr];
    for (const stream of streams) {
      stream.setEncoding("utf8").on("data", (text: string) => {
        output = (output + text).slice(-KEPT_CHARACTERS);
      });
    }
    const endGroup = () => {
      try {
        process.kill(-pid, "SIGKILL");
      } catch {
        child.kill("SIGKILL");
      }
    };
    let timer = setTimeout(() => {
      late = true;
      endGroup();
    }, timeoutMs);
    signal.addEventListener("abort", endGroup);
    process.on("exit", endGroup);

    child.on("exit", () => {
      clearTimeout(timer);
      signal.removeEventListener("abort", endGroup);
      process.off("exit", endGroup);
      endGroup();
      // A descendant that left the group may hold the pipes open for good.
      timer = setTimeout(() => {
        for (const stream of streams) stream.destroy();
      }, SECOND);
    });
    child.on("close", (code, killedBy) => {
      clearTimeout(timer);
      if (signal.aborted) reject(signal.reason);
      else resolve({ status: late ? "late" : (code ?? killedBy ?? 1), output });
    });
  });
}
