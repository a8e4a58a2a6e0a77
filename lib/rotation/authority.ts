import { CertwheelError, type ErrorDetails } from "../runtime/errors.js";
import type { Chain } from "../x509/chain.js";
import type { Csr } from "../x509/csr.js";

export interface AuthorityFacts {
  /** The names by which CAA records allow this CA. Empty if it publishes none. */
  readonly caaIdentities: readonly string[];
  /** Absent until the first order has made the account. */
  readonly accountUrl: string | undefined;
}

export interface CertificateAuthority {
  /** Its key in the config's `certificate_authorities`. */
  readonly name: string;
  /** Reads the directory and checks the settings against it. Creates nothing. */
  inspect(signal: AbortSignal): Promise<AuthorityFacts>;
  /** The PEM certificates that a chain it `issued` must lead to; `undefined` for Node's own roots. */
  roots(issued?: Chain): Promise<readonly string[] | undefined>;
  /** `replaces` is a certificate of this CA that the new one succeeds. The order is placed even if it is refused. */
  order(names: readonly string[], signal: AbortSignal, replaces?: Chain): Promise<Order>;
  /** An earlier order, or `undefined` if it has failed, expired or been forgotten. */
  resume(url: string, signal: AbortSignal): Promise<Order | undefined>;
  offersRenewalInfo(signal: AbortSignal): Promise<boolean>;
  renewalInfo(issued: Chain, signal: AbortSignal): Promise<RenewalAdvice>;
  /** `reason` is an RFC 5280 code. That the certificate is revoked already is a success. */
  revoke(issued: Chain, reason: number, signal: AbortSignal): Promise<void>;
}

export interface RenewalAdvice {
  /** Absent if the CA has nothing usable to say of this certificate. */
  readonly window?:
    | { readonly start: Date; readonly end: Date; readonly explanationUrl?: string | undefined }
    | undefined;
  readonly askAfter: Date;
}

export interface Fault {
  /**
   * `down`: no order can work now. `limited`: a rate limit. `refused`: it will not sign this one. Absent if the fault
   * is ours, so that another CA would fare no better.
   */
  readonly fault?: "down" | "limited" | "refused" | undefined;
  /** When the CA asked to be tried again. */
  readonly retryAfter?: Date | undefined;
  /** The limit is on these names or their domain, not on the whole account. */
  readonly aboutNames?: boolean | undefined;
}

/** A CA did not do what it was asked. */
export class AuthorityError extends CertwheelError implements Fault {
  readonly fault: Fault["fault"];
  readonly retryAfter: Date | undefined;
  readonly aboutNames: boolean | undefined;

  constructor(message: string, details: ErrorDetails & Fault) {
    super(message, details);
    this.fault = details.fault;
    this.retryAfter = details.retryAfter;
    this.aboutNames = details.aboutNames;
  }
}

export interface Order {
  readonly url: string;
  /** The names that still need proof. */
  challenges(signal: AbortSignal): Promise<Challenge[]>;
  /** Sends the CSR unless the order already has it, waits, and returns the chain. Safe to repeat. */
  finalize(csr: Csr, signal: AbortSignal, warn?: (message: string) => void): Promise<Chain>;
}

export interface Challenge {
  /** As in the certificate, so a wildcard keeps its `*.`. */
  readonly name: string;
  /** The TXT value that proves it. */
  readonly value: string;
  /** Asks the CA to look, and waits for its verdict. */
  validate(signal: AbortSignal): Promise<void>;
}

export interface Account {
  /** PEM. */
  readonly key: string;
  readonly url?: string | undefined;
}

/** Where ACME accounts are kept, by directory URL. */
export interface Accounts {
  find(directory: string): Promise<Account | undefined>;
  /**
   * Returns the registered account, making it at most once however many processes race: the key from `newKey` is
   * stored first, then `register` runs under a lease and the URL that it returns is stored.
   */
  ensure(
    directory: string,
    steps: { newKey(): Promise<string>; register(key: string): Promise<string> },
    signal: AbortSignal,
  ): Promise<Account & { readonly url: string }>;
  /** Drops the URL of an account that the CA no longer knows. The key stays, and `ensure` registers it again. */
  forget(directory: string, url: string): Promise<void>;
}
