import type { Clock } from "./clock.js";
import type { HttpClient, HttpOptions } from "./http.js";

export interface Secrets {
  /** Resolves a `secretRef`. The value is redacted from all output from then on. */
  read(reference: string): Promise<string>;
  /** Has a secret that came from elsewhere, such as a session token, redacted too. */
  protect(value: string): void;
}

/** What the wiring hands to every adapter. */
export interface Services {
  readonly clock: Clock;
  readonly secrets: Secrets;
  /** A client that is closed with the engine. With no options it is the shared one. */
  http(options?: HttpOptions): HttpClient;
  /** The config's folder, where relative paths start from. Default: the working directory. */
  readonly directory?: string;
  /** Reads a `configFile`. */
  readFile(path: string): Promise<Buffer>;
}
