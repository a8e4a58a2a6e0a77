import { CertwheelError } from "../../runtime/errors.js";

/** The script's inputs: shell variables by name. None is a secret. */
export type Inputs = Readonly<Record<string, string>>;

export interface Output {
  readonly stdout: string;
  readonly stderr: string;
}

/** A way to run `SCRIPT` on one host. */
export interface Transport {
  /** Runs the script with `inputs` set. Its exit status means nothing: the output says how far it got. */
  run(inputs: Inputs, limits: { readonly signal: AbortSignal; readonly timeoutMs: number }): Promise<Output>;
  close(): Promise<void>;
}

export function shellQuote(text: string): string {
  if (text.includes("\0")) throw new CertwheelError("a shell cannot be given text with a NUL character in it");
  return `'${text.replaceAll("'", "'\\''")}'`;
}

/** The lines that go before the script. */
export function assignments(inputs: Inputs): string {
  return Object.entries(inputs)
    .map(([name, value]) => `${name}=${shellQuote(value)}\n`)
    .join("");
}
