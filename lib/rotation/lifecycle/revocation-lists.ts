import type { X509Certificate } from "node:crypto";
import type { Clock } from "../../runtime/clock.js";
import { CertwheelError, messageOf } from "../../runtime/errors.js";
import type { HttpClient } from "../../runtime/http.js";
import { Semaphore } from "../../runtime/semaphore.js";
import type { Chain } from "../../x509/chain.js";
import { type Crl, crlUrls, readCrl } from "../../x509/crl.js";
import { signedBy, trustAnchors } from "../../x509/trust.js";

const MAX_BYTES = 16 << 20;
const DOWNLOADS_AT_ONCE = 4;
const MOST_URLS = 3;

export interface ListsTerms {
  readonly http: HttpClient;
  readonly clock: Clock;
  readonly signal: AbortSignal;
  warn(message: string): void;
}

/** The CRLs of one pass over the fleet. Each is asked for once, and one that cannot be used is a warning. */
export class RevocationLists {
  readonly #lists = new Map<string, Promise<Crl | undefined>>();
  readonly #downloads = new Semaphore(DOWNLOADS_AT_ONCE);

  constructor(private readonly terms: ListsTerms) {}

  /** Only for a chain that is ours or trusted: whoever makes a certificate chooses the address that is fetched. */
  async isListed({ leaf, certificates }: Chain, roots: readonly string[] | undefined): Promise<boolean> {
    const urls = crlUrls(leaf).slice(0, MOST_URLS);
    if (urls.length === 0) return false;
    const signs = (candidate: X509Certificate) => signedBy(leaf, candidate);
    const issuer = certificates.slice(1).find(signs) ?? trustAnchors(roots).find(signs);
    if (!issuer) return false;
    for (const url of urls) {
      const key = `${issuer.fingerprint256} ${url}`;
      const loading = this.#lists.get(key) ?? this.#load(url, issuer);
      this.#lists.set(key, loading);
      const list = await loading;
      if (list) return list.lists(leaf);
    }
    return false;
  }

  async #load(url: string, issuer: X509Certificate): Promise<Crl | undefined> {
    const { http, clock, signal, warn } = this.terms;
    const download = async () => {
      const { status, body } = await http.send({ url, signal, maxBytes: MAX_BYTES });
      if (status !== 200) throw new CertwheelError(`the answer is HTTP ${status}`);
      return readCrl(body, issuer);
    };
    try {
      const list = await this.#downloads.run(download, signal);
      if ((list.nextUpdate?.getTime() ?? Infinity) < clock.now()) {
        warn(`The CRL at ${url} is out of date, so a recent revocation may go unseen.`);
      }
      return list;
    } catch (error) {
      signal.throwIfAborted();
      warn(`The CRL at ${url} cannot be used, so a revocation may go unseen: ${messageOf(error)}`);
      return undefined;
    }
  }
}
