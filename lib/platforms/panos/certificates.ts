import { X509Certificate } from "node:crypto";
import { StagedKeyLost } from "../../rotation/device.js";
import { CertwheelError } from "../../runtime/errors.js";
import type { Chain } from "../../x509/chain.js";
import { readCsr } from "../../x509/csr.js";
import type { Subject } from "../../x509/subject.js";
import { signedBy } from "../../x509/trust.js";
import { certificatePath, DEVICE, issuerName, type Scope, SHARED } from "./names.js";
import { Refused } from "./reply.js";
import type { Session } from "./session.js";
import { element, nested } from "./xml.js";

export function commonNameOf({ commonName }: Subject): string {
  if (commonName !== undefined) return commonName;
  throw new CertwheelError("PAN-OS needs a common name in a CSR, and every name is longer than its 64 characters.", {
    fix: "Add a shorter name to the asset.",
  });
}

/** The certificate objects of one scope. A whole entry holds its private key, so none is ever read. */
export class Certificates {
  constructor(
    private readonly session: Session,
    private readonly scope: Scope,
  ) {}

  async names(): Promise<string[]> {
    const entries = await this.session.candidate(`${this.scope.xpath}/certificate/entry/@name`);
    return entries.flatMap(({ attributes }) => attributes.name ?? []);
  }

  async isCommitted(name: string): Promise<boolean> {
    return (await this.session.running(`${certificatePath(this.scope, name)}/algorithm`)) !== undefined;
  }

  /** `undefined` while the object is only a key and its CSR. */
  async leafOf(name: string): Promise<X509Certificate | undefined> {
    return (await this.#read(certificatePath(this.scope, name)))[0];
  }

  async generate(name: string, subject: Subject): Promise<void> {
    const exists = async () => (await this.names()).includes(name);
    if (await exists()) return;
    const { keyType } = subject;
    const algorithm = keyType.startsWith("rsa") ? "RSA/rsa-nbits" : "ECDSA/ecdsa-nbits";
    const request = nested("request/certificate/generate", [
      element("certificate-name", name),
      element("name", commonNameOf(subject)),
      nested(`algorithm/${algorithm}`, keyType.replace(/\D/g, "")),
      element("digest", keyType === "ec384" ? "sha384" : "sha256"),
      element("signed-by", "external"),
      element("ca", "no"),
      element(
        "hostname",
        subject.names.map((each) => element("member", each)),
      ),
    ]);
    await this.session.op("generate a key", request, this.scope.vsys).catch(async (error) => {
      // A request whose reply was lost is repeated, and may then find its own object.
      if (!(error instanceof Refused && (await exists()))) throw error;
    });
    if (!(await exists())) {
      throw new CertwheelError(`${this.session.address} did not put the new key ${name} in ${this.scope.label}.`, {
        fix: "Look for it in the device's other scopes, and delete it.",
      });
    }
  }

  requestOf(name: string): Promise<string> {
    const fields = { ...this.#fields(name), type: "export", format: "pkcs10", "include-key": "no" };
    return this.session.download(`export the CSR of ${name}`, fields);
  }

  /** Which of the two makes a device serve the chain is unconfirmed, so it gets both: one file, and an object for each CA. */
  async install(name: string, chain: Chain, warn: (message: string) => void): Promise<void> {
    const { address } = this.session;
    if (!(await this.names()).includes(name)) {
      throw new StagedKeyLost(
        `${address} has no key ${name} in ${this.scope.label}; its candidate config may have been reverted.`,
      );
    }
    const leaf = await this.leafOf(name);
    // A commit does not check the pair.
    const { publicKey } = leaf ?? (await readCsr(await this.requestOf(name)));
    if (!publicKey.equals(chain.leaf.publicKey)) {
      throw new CertwheelError(`The certificate does not match the key ${name} on ${address}.`);
    }
    const present = await this.#read(`${this.scope.xpath}/certificate/entry`);
    for (const issuer of chain.certificates.slice(1).reverse()) {
      if (present.some(({ raw }) => raw.equals(issuer.raw))) continue;
      await this.#import(issuerName(this.scope, issuer), String(issuer)).catch((error) => {
        // The device may have this CA in another form. The handshake decides whether the chain is whole.
        if (!(error instanceof Refused)) throw error;
        warn(error.message);
      });
    }
    if (leaf?.raw.equals(chain.leaf.raw)) return;
    await this.#import(name, chain.pem).catch((error) => {
      if (!(error instanceof Refused) || chain.certificates.length === 1) throw error;
      return this.#import(name, String(chain.leaf));
    });
  }

  /** The CA objects that certwheel imported and that have issued nothing that is left on the device. */
  async idleIssuers(): Promise<string[]> {
    const own = await this.#read(`${this.scope.xpath}/certificate/entry`);
    const below = this.scope === SHARED ? await this.#read(`${DEVICE}/vsys/entry/certificate/entry`) : [];
    const names = await this.names();
    const isIdle = (issuer: X509Certificate) =>
      ![...own, ...below].some((each) => !each.raw.equals(issuer.raw) && signedBy(each, issuer));
    return own
      .filter((each) => names.includes(issuerName(this.scope, each)) && isIdle(each))
      .map((each) => issuerName(this.scope, each));
  }

  /** `false` if something still refers to it. */
  async delete(name: string): Promise<boolean> {
    try {
      await this.session.write("delete", certificatePath(this.scope, name));
      return true;
    } catch (error) {
      if (error instanceof Refused && (error.code === "10" || /because of references/.test(error.message)))
        return false;
      throw error;
    }
  }

  async #import(name: string, pem: string): Promise<void> {
    await this.session.call(`import ${name}`, { ...this.#fields(name), type: "import", format: "pem" }, pem);
  }

  #fields(name: string) {
    return { category: "certificate", "certificate-name": name, vsys: this.scope.vsys };
  }

  async #read(entries: string): Promise<X509Certificate[]> {
    return (await this.session.candidate(`${entries}/public-key`)).flatMap(({ text }) => {
      try {
        return [new X509Certificate(text)];
      } catch {
        // Someone else's object that cannot be read is no reason to stop.
        return [];
      }
    });
  }
}
