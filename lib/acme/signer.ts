import { createHash, createHmac, createPrivateKey } from "node:crypto";

export interface ExternalAccount {
  readonly kid: string;
  readonly key: Buffer;
  readonly algorithm: "HS256" | "HS384" | "HS512";
}

/** What an account key does. */
export interface Signer {
  /** A request's body. Without `kid` it carries the public key; with a `null` payload it is a POST-as-GET. */
  sign(url: string, payload: object | null, header: { nonce: string; kid: string | undefined }): string;
  /** The `externalAccountBinding` of a request for a new account. */
  bind(url: string, account: ExternalAccount): object;
  txtValue(token: string): string;
}

/**
 * The only use of acme-client, and only of its JWS layer. Its own transport is one for the whole process, sleeps
 * without limit, wastes nonces and drops problem documents; its index would also load node-forge.
 */
export async function createSigner(directory: string, key: string): Promise<Signer> {
  const { default: JwsClient } = await import("acme-client/src/http.js");
  // Given PEM, it would parse the key for every request, which takes ten times as long as the signature.
  const client = new JwsClient(directory, createPrivateKey(key));
  const thumbprint = sha256(JSON.stringify(client.getJwk()));
  return {
    sign: (url, payload, header) => JSON.stringify(client.createSignedBody(url, payload, header)),
    bind(url, { kid, key: macKey, algorithm }) {
      // acme-client's own binding knows HS256 only.
      const body = client.prepareSignedBody(algorithm, url, client.getJwk(), { kid });
      const mac = createHmac(algorithm.replace("HS", "sha"), macKey).update(`${body.protected}.${body.payload}`);
      return { ...body, signature: mac.digest("base64url") };
    },
    txtValue: (token) => sha256(`${token}.${thumbprint}`),
  };
}

function sha256(text: string): string {
  return createHash("sha256").update(text).digest("base64url");
}
