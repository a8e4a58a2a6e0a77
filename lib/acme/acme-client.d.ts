// The package's own types leave this module out. Its version is pinned, and test/acme checks it against a real CA.
declare module "acme-client/src/http.js" {
  interface Header {
    nonce?: string | undefined;
    kid?: string | undefined;
  }
  interface Unsigned {
    protected: string;
    payload: string;
  }
  export default class HttpClient {
    constructor(directoryUrl: string, accountKey: import("node:crypto").KeyObject);
    /** With its members sorted, as a thumbprint needs. */
    getJwk(): object;
    prepareSignedBody(algorithm: string, url: string, payload: object | null, header: Header): Unsigned;
    createSignedBody(url: string, payload: object | null, header: Header): Unsigned & { signature: string };
  }
}
