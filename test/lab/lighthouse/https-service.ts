import { createPrivateKey, X509Certificate } from "node:crypto";
import { openssl } from "../openssl.js";

/** What no source confirms. */
export const SWITCHES = {
  /** The field of a release that takes SANs, and whether it is a list or one string. */
  sanField: "subject_alt_names",
  sansAsList: true,
  copiesCommonNameToSans: false,
  showsKey: true,
  /** A pending CSR comes with a link to it. */
  linksToCsr: true,
  csrAsZip: false,
  requiresSubject: false,
  /** Otherwise a certificate for another key is taken, and the web server then serves nothing. */
  importChecksKey: true,
  keepsCsrAfterImport: false,
  /** The web server restarts before it has answered the import. */
  importCutsConnection: false,
  tokensSurviveRestart: true,
  refusalStatus: 400,
  servesChain: true,
};

/** All but `servesChain`, without which no rotation can succeed. */
export const OTHER_WAY = {
  ...Object.fromEntries(Object.entries(SWITCHES).map(([name, value]) => [name, !value])),
  sanField: "subject_alternative_names",
  refusalStatus: 500,
  servesChain: true,
};

export class Refusal extends Error {
  constructor(
    readonly status: number,
    readonly entries: { type: number; code: number; text: string; args?: object }[],
  ) {
    super(entries[0].text);
  }
}

const SUBJECT = { country: "C", state: "ST", locality: "L", organization: "O", org_unit: "OU", email: "emailAddress" };
const FACTORY = { country: "AU", state: "Queensland", locality: "Toowong", organization: "Opengear", org_unit: "LH" };
const PUSH_FAILED = { type: 1, code: 33, text: "Push command failed" };

/** The `/services/https` resource: one pair, and at most one pending CSR. */
export class HttpsService {
  pending: { fields: Record<string, unknown>; csr: string; key: string } | undefined;
  details: Record<string, unknown> = {
    ...FACTORY,
    email: "root@example.com",
    common_name: "lighthouse",
    key_length: 2048,
  };

  constructor(
    public live: { cert: string; key: string },
    private readonly switches: typeof SWITCHES,
    private readonly takesSans: boolean,
  ) {}

  view(link: string) {
    const { switches, pending } = this;
    const leaf = new X509Certificate(this.live.cert);
    const names = leaf.subjectAltName?.replaceAll("DNS:", "").split(", ") ?? [];
    return {
      https: {
        ...this.details,
        valid_from: leaf.validFrom,
        valid_to: leaf.validTo,
        cert: this.live.cert,
        ...(this.takesSans && { [switches.sanField]: switches.sansAsList ? names : names.join(",") }),
        ...(switches.showsKey && { key: this.live.key }),
        ...(pending && { csr: { ...pending.fields, ...(switches.linksToCsr && { csr: link }) } }),
      },
    };
  }

  /** Says whether the pair changed. */
  async put({ cert, csr }) {
    if (!csr) this.pending = undefined;
    if (csr?.csr === "new") await this.generate(csr);
    if (cert === undefined || cert === this.live.cert) return false;
    const [leaf] = /-----BEGIN CERTIFICATE-----.*?-----END CERTIFICATE-----\n?/s.exec(cert) ?? [];
    if (!leaf) throw this.#badFormat("cert");
    const { pending, switches } = this;
    const matches = pending && new X509Certificate(leaf).checkPrivateKey(createPrivateKey(pending.key));
    if (!matches && switches.importChecksKey) throw new Refusal(switches.refusalStatus, [PUSH_FAILED]);
    this.live = { cert: switches.servesChain ? cert : leaf, key: (pending ?? this.live).key };
    this.details = { ...pending?.fields };
    if (!switches.keepsCsrAfterImport) this.pending = undefined;
    return true;
  }

  async generate({ csr: _, ...given }: Record<string, unknown>) {
    const { sanField, sansAsList, requiresSubject, copiesCommonNameToSans } = this.switches;
    const { [sanField]: asked, ...fields } = given;
    const { common_name, key_length, country, email } = fields;
    const missing = ["common_name", ...(requiresSubject ? Object.keys(SUBJECT) : [])].find((name) => !fields[name]);
    if (missing) {
      const text = `Required field '${missing}' was not provided in the request`;
      throw new Refusal(400, [{ type: 4, code: 40, text, args: { param: missing } }]);
    }
    if (`${common_name}`.length > 64) throw this.#badFormat("csr_common_name");
    if (![2048, 3072, 4096].includes(key_length)) throw this.#badFormat("csr_key_length");
    if (country && !/^[A-Z]{2}$/.test(country)) throw this.#badFormat("csr_country");
    if (email && !/^\S+@\S+$/.test(email)) throw this.#badFormat("csr_email");
    const sans = new Set(copiesCommonNameToSans ? [common_name] : []);
    if (this.takesSans && asked !== undefined) {
      if (Array.isArray(asked) !== sansAsList) throw this.#badFormat(`csr_${sanField}`);
      for (const name of sansAsList ? asked : asked.split(",")) sans.add(name);
    }
    const parts = Object.entries({ ...SUBJECT, common_name: "CN" }).filter(([name]) => fields[name]);
    const subject = parts.map(([name, short]) => `/${short}=${`${fields[name]}`.replace(/[/+\\]/g, "\\$&")}`).join("");
    const extension = sans.size > 0 ? ["-addext", `subjectAltName=${[...sans].map((name) => `DNS:${name}`)}`] : [];
    const args = ["req", "-new", "-nodes", "-keyout", "-", "-newkey", `rsa:${key_length}`, "-subj", subject];
    const made = await openssl([...args, ...extension]);
    const [key, csr] = made.split(/(?=-----BEGIN CERTIFICATE REQUEST)/);
    this.pending = { fields, csr, key };
  }

  #badFormat(field: string) {
    const args = { uuid: `root-1-services_https_${field}` };
    const text = " String did not conform to the expected format.";
    return new Refusal(this.switches.refusalStatus, [{ type: 2, code: 14, text, args }, PUSH_FAILED]);
  }
}
