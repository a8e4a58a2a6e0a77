import { sameNames } from "../inventory/names.js";
import { AuthorityError, type Challenge, type Order } from "../rotation/authority.js";
import { MINUTE } from "../runtime/clock.js";
import { CertwheelError } from "../runtime/errors.js";
import { type HttpResponse, jsonOf } from "../runtime/http.js";
import { mapConcurrently } from "../runtime/semaphore.js";
import type { Chain } from "../x509/chain.js";
import type { Csr } from "../x509/csr.js";
import type { AcmeAccount } from "./account.js";
import { failureOf, isOpen, openChallenge, readAuthorization } from "./authorization.js";
import { downloadChain } from "./certificate.js";
import { AcmeProblem, isProblem, plain } from "./problem.js";
import { certificateId } from "./renewal-info.js";
import { linkedUrl, type OrderState, orderSchema, parseResource } from "./resources.js";
import type { AuthoritySettings } from "./settings.js";

const RUN_AGAIN = "Run again, which places a new order.";

export class AcmeOrder implements Order {
  /** Whether the CA may have taken a CSR from this object. */
  #sent = false;
  #replacement: AcmeOrder | undefined;
  /** Once they have been read, the challenges that this object has not seen pass. */
  #unproved: Set<Challenge> | undefined;

  private constructor(
    private readonly account: AcmeAccount,
    private readonly settings: AuthoritySettings,
    readonly url: string,
    private state: OrderState,
  ) {}

  static async place(
    account: AcmeAccount,
    settings: AuthoritySettings,
    names: readonly string[],
    signal: AbortSignal,
    succeeds?: Chain,
  ) {
    const { newOrder: url, renewalInfo } = await account.transport.directory(signal);
    const payload = { identifiers: names.map((value) => ({ type: "dns", value })), profile: settings.acme_profile };
    const call = { what: "the order", url, payload, signal };
    // Some CAs with no renewal information refuse the field.
    const replaces = renewalInfo && succeeds && certificateId(succeeds.leaf.raw);
    const replacing = () =>
      account.post({ ...call, payload: { ...payload, replaces }, unrepeatable: true }).catch((error) => {
        // It is already replaced, or is another account's, or the CA stumbles over its serial.
        if (error instanceof AuthorityError && error.fault === "refused") return undefined;
        throw error;
      });
    const response = (replaces && (await account.transport.retrying(replacing, signal))) || (await account.post(call));
    const orderUrl = linkedUrl(response.headers.location, url, "order URL");
    const order = new AcmeOrder(account, settings, orderUrl, parseOrder(response));
    if (sameNames(order.#names, names)) return order;
    throw new CertwheelError(`the CA made an order for ${plain(order.#names.join(", "))}, not ${names.join(", ")}`, {
      fix: "Check whether the CA's profile adds or drops names, and request exactly those that it issues.",
    });
  }

  static async resume(account: AcmeAccount, settings: AuthoritySettings, url: string, signal: AbortSignal) {
    let state: OrderState;
    try {
      state = parseOrder(await requestOrder(account, url, signal));
    } catch (error) {
      if (isGone(error)) return undefined;
      throw error;
    }
    const expired = Date.parse(state.expires ?? "") <= account.transport.clock.now();
    const usable = ["processing", "valid", ...(expired ? [] : ["pending", "ready"])].includes(state.status);
    return usable ? new AcmeOrder(account, settings, url, state) : undefined;
  }

  get #names(): string[] {
    return this.state.identifiers.map(({ value }) => value.toLowerCase());
  }

  async challenges(signal: AbortSignal): Promise<Challenge[]> {
    if (["ready", "processing", "valid"].includes(this.state.status)) return [];
    const challenges = await this.#eachAuthorization((url) => openChallenge(this.account, url, this.#names, signal));
    const open = challenges.filter((challenge) => challenge !== undefined);
    this.#unproved = new Set(open);
    return open.map((challenge) => ({
      ...challenge,
      validate: (waiting) => challenge.validate(waiting).then(() => void this.#unproved?.delete(challenge)),
    }));
  }

  /** `warn` hears of a preferred chain that the CA does not offer. */
  async finalize(csr: Csr, signal: AbortSignal, warn: (message: string) => void = process.emitWarning): Promise<Chain> {
    if (this.#replacement) return this.#replacement.finalize(csr, signal, warn);
    let tries = 0;
    // With every name proved the order is ready, and asking would cost a request. A CA that lags says so.
    if (this.state.status === "pending" && this.#unproved?.size === 0) this.state = { ...this.state, status: "ready" };
    do {
      await this.#leave("pending", "make the order ready", signal);
      await this.#submit(csr, signal);
    } while (this.state.status === "pending" && !this.#sent && ++tries < 2);
    await this.#leave("processing", "issue the certificate", signal);
    const { status, certificate } = this.state;
    if (status !== "valid" || !certificate) throw await this.#failure(signal);
    const choice = { preferred: this.settings.preferred_chain, warn };
    const chain = await downloadChain(this.account, certificate, choice, signal);
    if (chain.leaf.publicKey.equals(csr.publicKey)) return chain;
    return (await this.#replace(signal)).finalize(csr, signal, warn);
  }

  /** After any doubt the order is read first, so that a CSR which did arrive is not sent again. */
  async #submit(csr: Csr, signal: AbortSignal): Promise<void> {
    const payload = { csr: csr.der.toString("base64url") };
    const fix = "Check that the CSR has every name, its common name included, as a DNS subjectAltName.";
    await this.account.transport.retrying(async () => {
      if (this.#sent && this.state.status === "ready") await this.#refresh(signal);
      if (this.state.status !== "ready") return;
      const sentBefore = this.#sent;
      this.#sent = true;
      try {
        const call = {
          what: "the CSR",
          url: this.state.finalize,
          payload,
          fix,
          unrepeatable: true,
          timeoutMs: MINUTE,
          signal,
        };
        this.state = parseOrder(await this.account.post(call));
      } catch (error) {
        if (!isProblem(error, "orderNotReady")) throw error;
        this.#sent = sentBefore;
        await this.#refresh(signal);
        if (this.state.status === "ready") throw error;
      }
    }, signal);
    // Some CAs take a moment to show that they have the CSR.
    await this.#leave("ready", "take up the CSR", signal);
  }

  /**
   * Let's Encrypt gives one order to all who ask for the same names at once, and the first CSR wins. The names are
   * proven by then, so a new order is ready at once.
   */
  async #replace(signal: AbortSignal): Promise<AcmeOrder> {
    const order = this.#sent ? undefined : await AcmeOrder.place(this.account, this.settings, this.#names, signal);
    if (order?.state.status !== "ready") {
      throw new CertwheelError("the order's certificate is not for the key of this CSR", {
        fix: "Another request for the same names may have used this order. Rotate them one after the other.",
      });
    }
    this.#replacement = order;
    return order;
  }

  async #leave(status: string, what: string, signal: AbortSignal): Promise<void> {
    if (this.state.status !== status) return;
    const moved = (response: HttpResponse) => {
      const state = parseOrder(response);
      return state.status === status ? undefined : state;
    };
    const read = () => requestOrder(this.account, this.url, signal);
    this.state = await this.account.transport.poll(what, read, moved, signal);
  }

  async #refresh(signal: AbortSignal): Promise<void> {
    this.state = parseOrder(await requestOrder(this.account, this.url, signal));
  }

  async #failure(signal: AbortSignal): Promise<CertwheelError> {
    const { error, status } = this.state;
    if (error) return new AcmeProblem("the order failed", error);
    const authorizations = await this.#eachAuthorization((url) => readAuthorization(this.account, url, signal));
    const failed = authorizations.find((each) => each.status !== "valid" && !isOpen(each));
    if (failed) return failureOf(failed);
    return new CertwheelError(`the order is ${plain(status)}, with no certificate and no reason`, { fix: RUN_AGAIN });
  }

  #eachAuthorization<T>(read: (url: string) => Promise<T>): Promise<T[]> {
    return mapConcurrently(this.state.authorizations, this.settings.max_concurrent_requests, read);
  }
}

function requestOrder(account: AcmeAccount, url: string, signal: AbortSignal): Promise<HttpResponse> {
  return account.post({ what: "to show the order", url, signal });
}

function parseOrder(response: HttpResponse): OrderState {
  return parseResource(orderSchema, jsonOf(response), "order");
}

/** Only on the CA's own word: an outage, or a proxy's refusal, must not cost a certificate that was issued. */
function isGone(error: unknown): boolean {
  if (!(error instanceof AcmeProblem) || (error.status ?? 0) >= 500) return false;
  return (
    error.status === 404 || error.status === 410 || ["unauthorized", "malformed"].some((kind) => isProblem(error, kind))
  );
}
