import { createHash } from "node:crypto";
import { z } from "zod";
import { StagedKeyLost, type Staging } from "../../rotation/device.js";
import { CertwheelError } from "../../runtime/errors.js";
import type { Chain } from "../../x509/chain.js";
import { readCsr } from "../../x509/csr.js";
import type { KeyType } from "../../x509/key-type.js";
import { KEYS, PROFILES, profile, urlOf } from "./profile.js";
import { Refused, type Session } from "./session.js";
import { runScript } from "./shell.js";

const CERTS = "tm/sys/file/ssl-cert";
const CSRS = "tm/sys/crypto/csr";

const KEY_OPTIONS: Readonly<Record<KeyType, string>> = {
  rsa2048: "key-type rsa-private key-size 2048",
  rsa3072: "key-type rsa-private key-size 3072",
  rsa4096: "key-type rsa-private key-size 4096",
  ec256: "key-type ec-private curve-name prime256v1",
  ec384: "key-type ec-private curve-name secp384r1",
};

// Through tmsh, where curves and alternative names are documented. It parses its arguments again, hence the quotes.
const MAKE_REQUEST = {
  purpose: "make a key and its CSR",
  text: `has() { case $(tmsh list sys crypto "$1" "$2" 2>/dev/null) in *"sys crypto $1 "*) ;; *) return 1 ;; esac; }
[ -z "$options" ] || has key "$key" || tmsh create sys crypto key "$key" $options
has csr "$csr" || {
  set -- key "$key" subject-alternative-name "\\"$names\\""
  [ -z "$common" ] || set -- "$@" common-name "\\"$common\\""
  tmsh create sys crypto csr "$csr" "$@"
}
tmsh list sys crypto csr "$csr"`,
};
const REMOVE_UPLOADS = { purpose: "remove an upload", text: 'rm -f "/var/config/rest/downloads/$stem"*' };

const object = z.object({ fullPath: z.string() });

/** The keys, CSRs and certificates that certwheel makes for one asset's profile, in that profile's partition. */
export class PairObjects {
  readonly #folder: string;
  readonly #prefix: string;

  constructor(
    private readonly session: Session,
    profilePath: string,
    asset: string,
  ) {
    this.#folder = `/${profilePath.split("/")[1]}/`;
    this.#prefix = `certwheel-${createHash("sha256").update(`${profilePath} ${asset}`).digest("hex").slice(0, 8)}-`;
  }

  names(id: string) {
    const stem = `${this.#folder}${this.#prefix}${id}`;
    return { key: `${stem}.key`, csr: `${stem}.csr`, cert: `${stem}.crt`, chain: `${stem}.chain.crt` };
  }

  /** The staging that an object belongs to, if it is one of this asset's. */
  idOf(fullPath: string): string | undefined {
    const start = this.#folder + this.#prefix;
    if (!fullPath.startsWith(start)) return undefined;
    return /^([0-9a-z-]{23})\.(key|csr|crt|chain\.crt)$/.exec(fullPath.slice(start.length))?.[1];
  }

  async request(staging: Staging): Promise<string> {
    const hasKey = await this.#hasKey(staging);
    if (!hasKey) await this.session.delete(urlOf(CSRS, this.names(staging.id).csr), staging.signal);
    return this.#csr(staging, hasKey ? "" : KEY_OPTIONS[staging.subject.keyType]);
  }

  async install(staging: Staging, chain: Chain): Promise<void> {
    const { session } = this;
    const { id, signal } = staging;
    const names = this.names(id);
    if (!(await this.#hasKey(staging))) throw new StagedKeyLost(`${session.address} has no key ${names.key}.`);
    if (!(await readCsr(await this.#csr(staging, ""))).publicKey.equals(chain.leaf.publicKey)) {
      throw new CertwheelError(`The certificate does not match the key ${names.key}.`);
    }
    const files = { [names.cert]: String(chain.leaf), [names.chain]: chain.certificates.slice(1).join("") };
    for (const [name, pem] of Object.entries(files)) {
      if (!pem) continue;
      const file = await session.upload(name.slice(this.#folder.length), pem, signal);
      await session.change("POST", "tm/sys/crypto/cert", { command: "install", name, "from-local-file": file }, signal);
    }
    await runScript(session, REMOVE_UPLOADS, { stem: this.#prefix }, signal);
  }

  /** What a profile's entry needs in order to serve this staging. */
  async references({ id, signal }: Staging) {
    const { key, cert, chain } = this.names(id);
    return { key, cert, chain: (await this.session.find(urlOf(CERTS, chain), object, signal)) ? chain : "none" };
  }

  /** The URLs of the objects of the stagings that are chosen, except of those that some profile uses. */
  async unused(chosen: (id: string) => boolean, signal: AbortSignal): Promise<string[]> {
    const profiles = await this.session.list(PROFILES, profile, signal);
    const used = new Set(profiles.flatMap(({ certKeyChain }) => certKeyChain.map(({ key }) => this.idOf(key))));
    const urls: string[] = [];
    for (const collection of [CSRS, CERTS, KEYS]) {
      for (const { fullPath } of await this.session.list(collection, object, signal)) {
        const id = this.idOf(fullPath);
        if (id && chosen(id) && !used.has(id)) urls.push(urlOf(collection, fullPath));
      }
    }
    return urls;
  }

  async remove(urls: readonly string[], { signal, warn }: Staging): Promise<void> {
    for (const url of urls) {
      await this.session.delete(url, signal).catch((error) => {
        if (!(error instanceof Refused)) throw error;
        warn(`An old object was left in place: ${error.message}`);
      });
    }
  }

  async #hasKey({ id, signal }: Staging): Promise<boolean> {
    return (await this.session.find(urlOf(KEYS, this.names(id).key), object, signal)) !== undefined;
  }

  #csr({ id, subject, signal }: Staging, options: string): Promise<string> {
    const { key, csr } = this.names(id);
    const names = subject.names.map((name) => `DNS:${name}`).join(",");
    return runScript(
      this.session,
      MAKE_REQUEST,
      { key, csr, options, names, common: subject.commonName ?? "" },
      signal,
    );
  }
}
