import { once } from "node:events";
import { connect } from "node:tls";

export type Served = Awaited<ReturnType<typeof served>>;

/** What an ordinary client sees at `host:port`. Shares no code with the product's own probe. */
export async function served(address: string, servername: string, rootsPem?: string) {
  const { hostname: host, port } = new URL(`tls://${address}`);
  const socket = connect({ host, port: Number(port), servername, ca: rootsPem, rejectUnauthorized: false });
  socket.setTimeout(15_000, () => socket.destroy(new Error(`no TLS handshake with ${address} in 15 s`)));
  try {
    await once(socket, "secureConnect");
    const certificate = socket.getPeerX509Certificate();
    if (!certificate) throw new Error(`${address} served no certificate`);
    return {
      /** SHA-256, as `X509Certificate.fingerprint256` gives it. */
      fingerprint: certificate.fingerprint256,
      issuer: certificate.issuer,
      expiry: new Date(certificate.validTo),
      names: certificate.subjectAltName?.split(", ").map((name) => name.replace(/^DNS:/, "")) ?? [],
      /** Whether the chain leads to `rootsPem` and the leaf covers `servername`. */
      authorized: socket.authorized,
      certificate,
    };
  } finally {
    socket.destroy();
  }
}
