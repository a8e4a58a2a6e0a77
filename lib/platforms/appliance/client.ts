import { formatAddress, parseEndpoint } from "../../inventory/address.js";
import { addressOf } from "../../inventory/asset.js";
import type { Target } from "../../rotation/device.js";
import type { Finding } from "../../rotation/finding.js";
import { CertwheelError } from "../../runtime/errors.js";
import { createHttpClient, type HttpClient, type HttpRequest, type HttpResponse } from "../../runtime/http.js";
import type { Services } from "../../runtime/services.js";
import { type ApplianceSettings, HTTPS_PORT } from "./settings.js";
import { connectToDevice } from "./trust.js";

export interface ApplianceRequest extends Omit<HttpRequest, "url"> {
  /** With its query. Whatever it holds, the request goes to the asset's address. */
  readonly path: string;
}

/** HTTPS to one asset's management address, and nowhere else, once its certificate has been vouched for. */
export class ApplianceClient {
  /** As `host:port`, for messages. */
  readonly address: string;
  readonly #http: HttpClient;

  constructor(
    private readonly target: Target<ApplianceSettings>,
    services: Services,
  ) {
    const endpoint = parseEndpoint(addressOf(target.asset), HTTPS_PORT);
    this.address = formatAddress(endpoint);
    this.#http = createHttpClient({ connect: (signal) => connectToDevice(endpoint, target, services, signal) });
  }

  /** Throws `UntrustedDevice`, or a `NetworkError` if no whole response arrives. */
  async send({ path, ...request }: ApplianceRequest): Promise<HttpResponse> {
    // Throws unless the address is among the credential's `hosts`.
    await this.target.credential();
    return this.#http.send({ ...request, url: `https://${this.address}/${path.replace(/^\//, "")}` });
  }

  /** The credential, for a `product` that takes nothing but a password. */
  async passwordLogin(product: string): Promise<{ name: string; username: string; password: string }> {
    const { name, username, password } = await this.target.credential();
    if (password !== undefined) return { name, username, password };
    throw new CertwheelError(`The credential ${name} has no password, which ${product} needs.`, {
      fix: `Set credentials.${name}.password.`,
    });
  }

  /** What `inspect` should say about how the device is trusted. */
  findings(): Finding[] {
    const { certificate_validation, system_name } = this.target.asset;
    if (certificate_validation === "True") return [];
    const message = `certificate_validation is False, so the login goes to ${this.address} whatever certificate it shows.`;
    const fix = `A rotation that succeeds sets it to True. Until then, prefer: certwheel assets add ${system_name} --device-fingerprint SHA256`;
    return [{ check: "trust", status: "warn", message, fix }];
  }

  close(): void {
    this.#http.close();
  }
}
