import { constants, type X509Certificate } from "node:crypto";
import { isIP } from "node:net";
import { type ConnectionOptions, connect, type TLSSocket } from "node:tls";
import { type Endpoint, formatAddress } from "../inventory/address.js";
import { isWildcard, withoutWildcard } from "../inventory/names.js";
import { CertwheelError, codeOf, messageOf } from "../runtime/errors.js";
import { type Chain, chainOf } from "./chain.js";
import type { KeyType } from "./key-type.js";
import { trustAnchors } from "./trust.js";

export interface ProbeOptions {
  /** Sent as SNI. For a wildcard, a name under it is. */
  readonly name: string;
  /** `undefined` for Node's own roots. */
  readonly roots: readonly string[] | undefined;
  /** Which certificate to ask for where a server has both an RSA and an ECDSA one. */
  readonly keyType?: KeyType | undefined;
  readonly signal: AbortSignal;
  /** For a handshake. Default: 10 s. */
  readonly timeoutMs?: number | undefined;
}

export interface Served {
  /** As the server sent it, with nothing added from the roots. */
  readonly chain: Chain;
  /** The served chain is complete, leads to the roots and covers the name. */
  readonly trusted: boolean;
  /** Why it is not trusted. */
  readonly problem?: string;
}

/** No data is ever sent, so weak protocols cost nothing, and an old appliance's certificate can still be seen. */
const ANY_SERVER: ConnectionOptions = {
  minVersion: "TLSv1",
  ciphers: "DEFAULT:@SECLEVEL=0",
  minDHSize: 512,
  secureOptions: constants.SSL_OP_LEGACY_SERVER_CONNECT,
};

// A server picks by its own order of preference, so the only way to choose is to offer nothing else.
const ONLY_RSA: ConnectionOptions = {
  ciphers: "DEFAULT:!aECDSA:@SECLEVEL=0",
  sigalgs: "RSA-PSS+SHA256:RSA-PSS+SHA384:RSA-PSS+SHA512:RSA+SHA256:RSA+SHA384:RSA+SHA512:RSA+SHA1",
};
const ONLY_ECDSA: ConnectionOptions = {
  ciphers: "DEFAULT:!aRSA:@SECLEVEL=0",
  sigalgs: "ECDSA+SHA256:ECDSA+SHA384:ECDSA+SHA512:ECDSA+SHA1",
};

const PROBLEMS: Readonly<Record<string, string>> = {
  UNABLE_TO_VERIFY_LEAF_SIGNATURE: "the certificate is served without its issuer, or that issuer is not trusted",
  UNABLE_TO_GET_ISSUER_CERT_LOCALLY: "the served chain is incomplete, or leads to a root that is not trusted",
  SELF_SIGNED_CERT_IN_CHAIN: "the served chain leads to a root that is not trusted",
  DEPTH_ZERO_SELF_SIGNED_CERT: "the certificate is self-signed",
  CERT_HAS_EXPIRED: "a certificate of the served chain has expired",
  CERT_NOT_YET_VALID: "a certificate of the served chain is not valid yet",
};

/** The server was reached, and ended the handshake. */
class HandshakeRefused extends CertwheelError {}

/** Makes a new connection and a full handshake, and reports the certificate that was served. */
export async function probe(endpoint: Endpoint, options: ProbeOptions): Promise<Served> {
  if (options.keyType) {
    try {
      return await handshake(endpoint, options, options.keyType.startsWith("rsa") ? ONLY_RSA : ONLY_ECDSA);
    } catch (error) {
      if (!(error instanceof HandshakeRefused)) throw error;
    }
  }
  return handshake(endpoint, options, {});
}

function handshake(endpoint: Endpoint, options: ProbeOptions, offer: ConnectionOptions): Promise<Served> {
  const { name, roots, signal, timeoutMs = 10_000 } = options;
  const servername = isWildcard(name) ? `certwheel-check.${withoutWildcard(name)}` : name;
  const address = formatAddress(endpoint);
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const socket = connect({
      host: endpoint.host,
      port: endpoint.port,
      ...(!isIP(servername) && { servername }),
      ...ANY_SERVER,
      ...offer,
      ...(roots && { ca: trustAnchors(roots).map(String), allowPartialTrustChain: true }),
      rejectUnauthorized: false,
      checkServerIdentity: () => undefined,
    });
    const close = () => {
      clearTimeout(timer);
      signal.removeEventListener("abort", abort);
      socket.destroy();
    };
    const fail = (error: unknown) => {
      reject(error);
      close();
    };
    const abort = () => fail(signal.reason);
    const late = () => fail(unreachable(address, new Error(`no answer within ${timeoutMs / 1000} s`)));
    const timer = setTimeout(late, timeoutMs);
    let reached = false;
    signal.addEventListener("abort", abort);
    socket.once("connect", () => {
      reached = true;
    });
    socket.on("error", (error) => fail(reached ? refused(address, servername, error) : unreachable(address, error)));
    socket.once("secureConnect", () => {
      try {
        resolve(servedOn(socket, name, servername));
        close();
      } catch (error) {
        fail(refused(address, servername, error));
      }
    });
  });
}

function servedOn(socket: TLSSocket, name: string, servername: string): Served {
  // Not `getPeerCertificate`, which completes the chain from the trust store.
  const leaf = socket.getPeerX509Certificate();
  if (!leaf) throw new Error("it sent no certificate");
  const issuers: X509Certificate[] = [];
  for (let issuer = leaf.issuerCertificate; issuer; issuer = issuer.issuerCertificate) issuers.push(issuer);
  const chain = chainOf([leaf, ...issuers]);
  if (!socket.authorized) {
    const code = String(socket.authorizationError);
    return { chain, trusted: false, problem: `${PROBLEMS[code] ?? "the served chain does not verify"} (${code})` };
  }
  const covered = isIP(name)
    ? leaf.checkIP(name)
    : leaf.checkHost(servername, { subject: "never", partialWildcards: false });
  if (covered) return { chain, trusted: true };
  const names = chain.names.join(", ") || "no DNS name";
  return { chain, trusted: false, problem: `the certificate does not cover ${name}: it is for ${names}` };
}

function unreachable(address: string, cause: unknown): CertwheelError {
  return new CertwheelError(`no TLS handshake with ${address}: ${messageOf(cause)}`, {
    cause,
    fix: `Check that the service is up and that ${address} can be reached from here, or correct verify_address.`,
  });
}

function refused(address: string, servername: string, cause: unknown): CertwheelError {
  // OpenSSL's own message is a line of its source locations.
  const reason = /^ERR_SSL_(.+)/
    .exec(codeOf(cause) ?? "")?.[1]
    ?.toLowerCase()
    .replaceAll("_", " ");
  return new HandshakeRefused(`no TLS handshake with ${address}: ${reason ?? messageOf(cause)}`, {
    cause,
    fix: `Check that ${address} speaks TLS and serves ${servername}, or correct verify_address.`,
  });
}
