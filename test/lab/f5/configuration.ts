import { createPrivateKey, generateKeyPair, X509Certificate } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { openssl } from "../openssl.js";

export class Refusal extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

const TITLES = { key: "Certificate Key File", cert: "Certificate File", csr: "CSR File", profile: "ClientSSL Profile" };

export const fullPath = (name: string, partition = "Common") => (name.startsWith("/") ? name : `/${partition}/${name}`);
export const isRsa = (key: string) => createPrivateKey(key).asymmetricKeyType === "rsa";
export const isPair = (cert: string, key: string) => new X509Certificate(cert).checkPrivateKey(createPrivateKey(key));

export async function newKey({ keyType = "rsa-private", keySize = 2048, curveName = "prime256v1" } = {}) {
  const known =
    keyType === "rsa-private" ? /^(2048|3072|4096)$/.test(keySize) : /^(prime256v1|secp384r1)$/.test(curveName);
  if (!/^(rsa|ec)-private$/.test(keyType) || !known) throw new Refusal(400, "invalid property value for the key");
  const options = { modulusLength: Number(keySize), namedCurve: curveName };
  const { privateKey } = await promisify(generateKeyPair)(keyType.split("-")[0], options);
  return privateKey.export({ type: "pkcs8", format: "pem" });
}

/** The running configuration, with the checks that the device makes on each change. */
export class Configuration {
  key = new Map();
  cert = new Map();
  csr = new Map();
  profile = new Map();
  partitions = new Set(["Common"]);
  httpd = {
    sslCertfile: "/etc/httpd/conf/ssl.crt/server.crt",
    sslCertkeyfile: "/etc/httpd/conf/ssl.key/server.key",
    sslCertchainfile: "none",
  };
  #files = 0;

  constructor(
    private readonly dir: string,
    private readonly switches,
    private readonly changed: () => void,
  ) {}

  get(kind: string, path: string) {
    if (this[kind].has(path)) return this[kind].get(path);
    throw new Refusal(404, `01020036:3: The requested ${TITLES[kind]} (${path}) was not found.`);
  }

  /** `openssl req` with this key. */
  request(key: string, commonName: string | undefined, altNames: string | undefined, more: string[] = []) {
    const file = join(this.dir, `${++this.#files}.key`);
    writeFileSync(file, key, { mode: 0o600 });
    const extension = altNames ? ["-addext", `subjectAltName=${altNames}`] : [];
    const subject = commonName ? `/CN=${commonName}` : "/";
    return openssl(["req", "-new", "-sha256", "-key", file, "-subj", subject, ...extension, ...more]);
  }

  async selfSigned(name: string, keyType: string) {
    const key = await newKey({ keyType });
    return { key, cert: await this.request(key, name, `DNS:${name}`, ["-x509", "-days", "7"]) };
  }

  add(kind: string, path: string, value) {
    const [, partition] = path.split("/");
    if (!this.partitions.has(partition)) throw new Refusal(400, `The requested folder (/${partition}) was not found.`);
    if (path.length > 255 || !/^[\w./-]+$/.test(path)) throw new Refusal(400, `The name (${path}) is invalid.`);
    if (this[kind].has(path)) {
      const message = `01020066:3: The requested ${TITLES[kind]} (${path}) already exists in partition ${partition}.`;
      throw new Refusal(409, message);
    }
    this[kind].set(path, value);
    this.changed();
  }

  async addCsr(path: string, { key, commonName, subjectAlternativeName }) {
    const pem = await this.request(this.get("key", fullPath(key)), commonName, subjectAlternativeName).catch(() => {
      throw new Refusal(400, "Key management library returned bad status: -4, Invalid Parameter");
    });
    this.add("csr", path, pem);
  }

  installCert(path: string, pem: string) {
    if (!/BEGIN CERTIFICATE-/.test(pem))
      throw new Refusal(400, "01070712:3: unable to validate certificate, invalid x509 file");
    for (const [name, { certKeyChain = [] }] of this.profile) {
      for (const entry of certKeyChain) if (entry.cert === path) this.#checkPair(name, pem, this.get("key", entry.key));
    }
    this.cert.delete(path);
    this.add("cert", path, pem);
  }

  remove(kind: string, path: string) {
    this.get(kind, path);
    for (const [name, { certKeyChain = [] }] of this.profile) {
      const uses = ({ key, cert, chain }) => ({ key: [key], cert: [cert, chain] })[kind]?.includes(path);
      if (!certKeyChain.some(uses)) continue;
      const message = `01071349:3: File object by name (${path}) is in use by a ClientSSL Profile (${name}).`;
      throw new Refusal(this.switches.inUseStatus, message);
    }
    this[kind].delete(path);
    this.changed();
  }

  /** A profile with no list of its own has its parent's. */
  entries(path: string) {
    const profile = this.get("profile", path);
    return profile.certKeyChain ?? this.entries(profile.defaultsFrom);
  }

  patchProfile(path: string, { certKeyChain, inheritCertkeychain, cert, key, chain, ...settings }) {
    const profile = this.get("profile", path);
    if (certKeyChain && (cert || key || chain)) {
      throw new Refusal(
        400,
        `01b4002a:3: Client SSL profile (${path}): cert-key-chain and cert/key cannot both be set.`,
      );
    }
    const given =
      certKeyChain ??
      (cert || key ? [{ ...this.entries(path)[0], ...(cert && { cert }), ...(key && { key }) }] : undefined);
    const list = given?.map((entry) => ({ chain: "none", usage: "SERVER", ...entry }));
    if (list) this.#checkList(path, list);
    const inherits =
      this.switches.inheritFlagWritable && (inheritCertkeychain ?? String(!profile.certKeyChain)) === "true";
    Object.assign(profile, settings, { certKeyChain: inherits ? undefined : (list ?? profile.certKeyChain) });
    this.changed();
  }

  snapshot() {
    const { key, cert, csr, profile, httpd } = this;
    return structuredClone({ keys: [...key.keys()], certs: [...cert.keys()], csrs: [...csr.keys()], profile, httpd });
  }

  #checkList(path: string, list) {
    const object = (kind: string, name: string) => {
      if (![path.split("/")[1], "Common"].includes(name.split("/")[1])) {
        throw new Refusal(400, `01070726:3: Profile ${path} cannot reference ${name} in another partition`);
      }
      return this.get(kind, name);
    };
    for (const entry of list) {
      const unknown = Object.keys(entry).find((field) => field.endsWith("Reference"));
      if (unknown && !this.switches.takesReferences) throw new Refusal(400, `"${unknown}" unknown property`);
      if (entry.chain !== "none") object("cert", entry.chain);
      this.#checkPair(path, object("cert", entry.cert), object("key", entry.key));
    }
    const kinds = list.filter(({ usage }) => usage !== "CA").map((entry) => isRsa(this.get("key", entry.key)));
    if (new Set(kinds).size < kinds.length || new Set(list.map(({ name }) => name)).size < list.length) {
      throw new Refusal(
        400,
        `010717e1:3: Client SSL profile (${path}): cannot contain more than one set of same certificate/key type.`,
      );
    }
    if (kinds.length === 0 || (this.switches.requiresRsa && !kinds.includes(true))) {
      throw new Refusal(400, `010717e3:3: Client SSL profile (${path}): must have RSA certificate/key pair.`);
    }
  }

  #checkPair(path: string, cert: string, key: string) {
    if (!isPair(cert, key)) throw new Refusal(400, `01070317:3: profile ${path}'s key and certificate do not match`);
  }
}
