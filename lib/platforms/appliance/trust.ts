import { once } from "node:events";
import { isIP } from "node:net";
import { connect, createSecureContext, rootCertificates, type SecureContext, type TLSSocket } from "node:tls";
import { type Endpoint, formatAddress } from "../../inventory/address.js";
import type { Target } from "../../rotation/device.js";
import { CertwheelError } from "../../runtime/errors.js";
import type { Services } from "../../runtime/services.js";
import { chainOf, parseRoots } from "../../x509/chain.js";
import type { ApplianceSettings } from "./settings.js";

/** The device showed a certificate that nothing vouches for, so nothing was sent to it. */
export class UntrustedDevice extends CertwheelError {}

/** Parsing Node's roots takes far longer than a handshake. */
const contexts = new Map<string, SecureContext>();

function contextWith(roots: readonly string[]): SecureContext {
  const key = roots.join("");
  const context = contexts.get(key) ?? createSecureContext({ ca: [...rootCertificates, ...roots] });
  contexts.set(key, context);
  return context;
}

/** A connection on which a credential may be sent. No session is resumed, so each one shows its certificate. */
export async function connectToDevice(
  endpoint: Endpoint,
  target: Target<ApplianceSettings>,
  services: Services,
  signal: AbortSignal,
): Promise<TLSSocket> {
  const file = target.settings.device_roots;
  const roots = [...(await target.issuerRoots()), ...(file ? parseRoots(await services.readFile(file), file) : [])];
  const socket = connect({
    ...endpoint,
    ...(!isIP(endpoint.host) && { servername: endpoint.host }),
    secureContext: contextWith(roots),
    rejectUnauthorized: false,
    checkServerIdentity: () => undefined,
  });
  // While the store is asked below, nothing else listens. The request that gets the socket sees that it has closed.
  socket.on("error", () => {});
  try {
    await once(socket, "secureConnect", { signal });
    await vouchFor(socket, endpoint, target);
    return socket;
  } catch (error) {
    socket.destroy();
    throw signal.aborted ? signal.reason : error;
  }
}

async function vouchFor(socket: TLSSocket, endpoint: Endpoint, target: Target<ApplianceSettings>): Promise<void> {
  const { asset } = target;
  const leaf = socket.getPeerX509Certificate();
  if (asset.certificate_validation === "False") return;
  if (!leaf) throw new UntrustedDevice(`${formatAddress(endpoint)} showed no certificate, so no login was sent.`);
  const { fingerprint, issuer } = chainOf([leaf]);
  const named = [endpoint.host, asset.system_name].some((name) =>
    isIP(name) ? leaf.checkIP(name) : leaf.checkHost(name),
  );
  if ((socket.authorized && named) || fingerprint === asset.device_fingerprint) return;
  if (await target.installedHere(fingerprint)) return;

  const why = socket.authorized ? `is not for ${endpoint.host}` : `is not trusted (${socket.authorizationError})`;
  throw new UntrustedDevice(
    `The certificate of ${formatAddress(endpoint)}, from ${issuer}, ${why}, so no login was sent. Its SHA-256 is ${fingerprint}.`,
    {
      fix: `Compare that with the device's own console. If it is the same, pin it: certwheel assets add ${asset.system_name} --device-fingerprint ${fingerprint}`,
    },
  );
}
