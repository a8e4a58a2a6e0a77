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
