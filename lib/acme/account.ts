import { createPrivateKey, generateKeyPairSync, type KeyObject } from "node:crypto";
import type { Accounts } from "../rotation/authority.js";
import { CertwheelError } from "../runtime/errors.js";
import type { HttpResponse } from "../runtime/http.js";
import type { Secrets } from "../runtime/services.js";
import { isProblem, plain } from "./problem.js";
import { linkedUrl } from "./resources.js";
import type { AuthoritySettings } from "./settings.js";
import { SharedResult } from "./shared-result.js";
import { createSigner, type ExternalAccount, type Signer } from "./signer.js";
import type { Call, Transport } from "./transport.js";

interface Registered {
  readonly signer: Signer;
  readonly url: string;
}

/** The account with one CA, registered when it is first needed. */
export class AcmeAccount {
  readonly #registered = new SharedResult((signal) => this.#open(signal));
  /** Every asset's preflight asks, and CAs allow few requests about accounts. */
  readonly #found = new SharedResult((signal) => this.#find(signal));

  constructor(
    readonly transport: Transport,
    private readonly settings: AuthoritySettings,
    private readonly services: { readonly accounts: Accounts; readonly secrets: Secrets },
  ) {}

  /** Its URL if it exists. If not, checks that the settings allow it to be made. Creates nothing. */
  async inspect(signal: AbortSignal): Promise<string | undefined> {
    const url = await this.#found.get(signal);
    // Only a key from the settings costs a request. Any process may make or replace an account in the store.
    if (!url || !this.settings.account_key) this.#found.drop(url);
    if (!url) await this.#checkRequirements(signal);
    return url;
  }

  async signer(signal: AbortSignal): Promise<Signer> {
    return (await this.#registered.get(signal)).signer;
  }

  /** A request in the account's name. If the CA has forgotten the account, it is registered again, once. */
  async post(call: Call): Promise<HttpResponse> {
    const account = await this.#registered.get(call.signal);
    try {
      return await this.transport.post(account, call);
    } catch (error) {
      if (!isProblem(error, "accountDoesNotExist")) throw error;
      await this.services.accounts.forget(this.transport.directoryUrl, account.url);
      this.#registered.drop(account);
      this.#found.drop(account.url);
      return this.transport.post(await this.#registered.get(call.signal), call);
    }
  }

  async #find(signal: AbortSignal): Promise<string | undefined> {
    const { account_key } = this.settings;
    if (account_key) return this.#lookUp(await this.#configuredSigner(account_key), signal);
    return (await this.services.accounts.find(this.transport.directoryUrl))?.url;
  }

  async #open(signal: AbortSignal): Promise<Registered> {
    const { directoryUrl } = this.transport;
    if (this.settings.account_key) {
      // This key is not copied into the store. A CA keeps one account for a key, so processes may race.
      const signer = await this.#configuredSigner(this.settings.account_key);
      return { signer, url: (await this.#lookUp(signer, signal)) ?? (await this.#register(signer, signal)) };
    }
    const register = async (key: string) => this.#register(await createSigner(directoryUrl, key), signal);
    const { key, url } = await this.services.accounts.ensure(directoryUrl, { newKey, register }, signal);
    return { signer: await createSigner(directoryUrl, key), url };
  }

  async #register(signer: Signer, signal: AbortSignal): Promise<string> {
    const external = await this.#checkRequirements(signal);
    const { newAccount: url } = await this.transport.directory(signal);
    const { email, accept_terms } = this.settings;
    const payload = {
      ...(accept_terms && { termsOfServiceAgreed: true }),
      ...(email && { contact: [`mailto:${email}`] }),
      ...(external && { externalAccountBinding: signer.bind(url, external) }),
    };
    const fix = external
      ? `Check "kid", "hmac_key" and "algorithm" of "eab". Some CAs' keys work only once, or lapse within days.`
      : `Check "email" and "accept_terms" of this certificate authority.`;
    const response = await this.transport.post({ signer }, { what: "to make an account", url, payload, fix, signal });
    return linkedUrl(response.headers.location, url, "account URL");
  }

  async #lookUp(signer: Signer, signal: AbortSignal): Promise<string | undefined> {
    const { newAccount: url } = await this.transport.directory(signal);
    const call = { what: "to look up account_key", url, payload: { onlyReturnExisting: true }, signal };
    try {
      return linkedUrl((await this.transport.post({ signer }, call)).headers.location, url, "account URL");
    } catch (error) {
      if (isProblem(error, "accountDoesNotExist")) return undefined;
      throw error;
    }
  }

  /** Returns the external account to bind, if there is one. */
  async #checkRequirements(signal: AbortSignal): Promise<ExternalAccount | undefined> {
    const { meta } = await this.transport.directory(signal);
    const { accept_terms, eab } = this.settings;
    if (meta?.termsOfService && !accept_terms) {
      throw new CertwheelError("the CA's terms of service have not been accepted", {
        fix: `Read ${plain(meta.termsOfService)} and, if you agree, set "accept_terms": true for this certificate authority.`,
      });
    }
    if (meta?.externalAccountRequired && !eab) {
      throw new CertwheelError("the CA requires external account binding (EAB)", {
        fix: `Set "eab" of this certificate authority to the "kid" and "hmac_key" from your account with the CA.`,
      });
    }
    if (!eab) return undefined;
    const key = (await this.services.secrets.read(eab.hmac_key)).trim();
    if (/^[\w+/-]+={0,2}$/.test(key)) return { ...eab, key: Buffer.from(key, "base64url") };
    throw new CertwheelError(`eab.hmac_key (${eab.hmac_key}) is not base64url`, {
      fix: "Store the HMAC key exactly as the CA shows it, without quotes.",
    });
  }

  async #configuredSigner(reference: string): Promise<Signer> {
    const key = signingKey(await this.services.secrets.read(reference));
    if (key) return createSigner(this.transport.directoryUrl, pemOf(key));
    throw new CertwheelError(`account_key (${reference}) is not an RSA or ECDSA private key`, {
      fix: "Store the account's key as PEM, with no passphrase, or remove account_key to have one made.",
    });
  }
}

async function newKey(): Promise<string> {
  return pemOf(generateKeyPairSync("ec", { namedCurve: "P-256" }).privateKey);
}

function signingKey(pem: string): KeyObject | undefined {
  try {
    const key = createPrivateKey({ key: pem, passphrase: "" });
    const curve = key.asymmetricKeyDetails?.namedCurve ?? "";
    return key.asymmetricKeyType === "rsa" || /^(prime256v1|secp384r1|secp521r1)$/.test(curve) ? key : undefined;
  } catch {
    return undefined;
  }
}

function pemOf(key: KeyObject): string {
  return key.export({ type: "pkcs8", format: "pem" }).toString();
}
