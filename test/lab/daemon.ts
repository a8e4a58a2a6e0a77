import { execFile, spawn } from "node:child_process";
import { closeSync, openSync, readFileSync, statSync } from "node:fs";
import { basename } from "node:path";
import { fileURLToPath } from "node:url";
import { systemClock } from "../../lib/runtime/clock.js";
import { pollUntil, uninterrupted } from "../../lib/runtime/waiting.js";
import type { Program } from "./programs.js";

const KEEPER = fileURLToPath(new URL("keeper.sh", import.meta.url));

const assignments = (env: Record<string, string>) => Object.entries(env).map(([name, value]) => `${name}=${value}`);

export interface DaemonOptions {
  readonly args: readonly string[];
  readonly env?: Record<string, string>;
  /** Takes the server's output. A file, so that what it logged before a reply can be read right after that reply. */
  readonly logPath: string;
  readonly ready: (log: string) => boolean | Promise<boolean>;
}

/** Starts a server that cannot outlive this process, and waits until it is ready. */
export async function startDaemon(program: Program, { args, env, logPath, ready }: DaemonOptions) {
  const output = openSync(logPath, "a");
  const start = statSync(logPath).size;
  const command = ["env", ...assignments({ ...program.env, ...env }), program.path, ...args];
  const keeper = spawn("/bin/sh", [KEEPER, ...command], { detached: true, stdio: ["pipe", output, output] });
  closeSync(output);
  let running = true;
  const ended = new Promise((resolve) => keeper.on("exit", resolve).on("error", resolve)).then(() => {
    running = false;
  });
  const log = () => readFileSync(logPath).subarray(start).toString();
  const stop = async () => {
    keeper.stdin?.destroy();
    await ended;
  };
  const failure = (what: string) => new Error(`${basename(program.path)} ${what}:\n${log().slice(-3000)}`);
  try {
    await pollUntil(
      async () => {
        if (!running) throw failure("ended while starting");
        return (await ready(log())) || undefined;
      },
      {
        clock: systemClock,
        signal: uninterrupted(),
        timeoutMs: 45_000,
        maxIntervalMs: 50,
        timedOut: () => failure("did not become ready"),
      },
    );
  } catch (error) {
    await stop();
    throw error;
  }
  return { log, stop };
}

/** Runs a program to its end and gives its output. */
export function runProgram({ path, env }: Program, args: readonly string[], input?: string): Promise<string> {
  return new Promise((resolve, reject) => {
    const options = { env: { ...process.env, ...env }, maxBuffer: 2 ** 26 };
    const child = execFile(path, args, options, (error, stdout, stderr) =>
      error ? reject(new Error(`${basename(path)} failed: ${stderr + stdout || error.message}`)) : resolve(stdout),
    );
    // A program that ends without reading is judged by its exit status.
    child.stdin?.on("error", () => {}).end(input);
  });
}

/** A command line for `sh` that needs nothing from its environment. */
export function shellCommand({ path, env }: Program, args: readonly string[]): string {
  const quote = (word: string) => (/^[\w/.:=-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);
  const settings = assignments(env);
  return [...(settings.length > 0 ? ["env", ...settings] : []), path, ...args].map(quote).join(" ");
}
