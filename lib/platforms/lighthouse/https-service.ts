import { z } from "zod";
import { CertwheelError } from "../../runtime/errors.js";
import { parseChain } from "../../x509/chain.js";
import type { Subject } from "../../x509/subject.js";
import { requestInDownload } from "./download.js";
import type { LighthouseSettings } from "./platform.js";
import { contentOf } from "./reply.js";
import type { Call, Session } from "./session.js";

const text = z.string().min(1).optional().catch(undefined);
const details = z.object({
  common_name: text,
  country: text,
  state: text,
  locality: text,
  organization: text,
  org_unit: text,
  email: text,
  key_length: z.number().optional().catch(undefined),
});
type Details = z.output<typeof details>;

/** No specification names the field for SANs, so it is taken from what the release shows. */
const SAN_FIELD = /^(subject_?)?alt(ernative)?_?names?$|^sans?$/i;

/** Keeps only what is needed, so the private key goes no further than this. */
const reply = z
  .object({ https: details.extend({ cert: text, csr: details.extend({ csr: text }).loose().nullish() }).loose() })
  .transform(({ https }) => {
    const [name, shown] = Object.entries({ ...https.csr, ...https }).find(([key]) => SAN_FIELD.test(key)) ?? [];
    return {
      certificate: https.cert,
      details: details.parse(https),
      pending: https.csr?.common_name ? { details: details.parse(https.csr), link: https.csr.csr } : undefined,
      sans: name === undefined ? undefined : { name, asList: typeof shown !== "string" },
    };
  });
export type HttpsState = z.output<typeof reply>;

export function liveChain({ certificate }: HttpsState) {
  return certificate?.includes("BEGIN CERTIFICATE") ? parseChain(certificate) : undefined;
}

/** The device's one certificate and its one pending CSR, for the length of a step. */
export class HttpsService {
  readonly #path: string;

  constructor(
    private readonly session: Session,
    private readonly signal: AbortSignal,
  ) {
    this.#path = `${session.api}/services/https`;
  }

  read(): Promise<HttpsState> {
    return this.#call({ doing: "show its HTTPS certificate" });
  }

  /** As PEM. */
  async pendingRequest({ pending }: HttpsState): Promise<string | undefined> {
    if (!pending) return undefined;
    const { session, signal } = this;
    const base = `https://${session.address}`;
    const link = pending.link && /^(https?:\/)?\//.test(pending.link) ? pending.link : `${this.#path}?zip=true`;
    // The link may name any host, so only its path is used.
    const { pathname, search } = new URL(link.replace(/^(https?:)?\/\/[^/]*/, ""), base);
    const { body } = await session.send({ doing: "send its CSR", path: pathname + search, signal });
    const pem = requestInDownload(body);
    if (pem) return pem;
    throw new CertwheelError(`${session.address} has a pending CSR, but its download holds none.`, {
      fix: "Delete the pending request on the HTTPS Certificate page, and try again.",
    });
  }

  generate(state: HttpsState, subject: Subject, given: LighthouseSettings["subject"]): Promise<HttpsState> {
    const { sans } = state;
    const own = { common_name: subject.commonName, key_length: Number(subject.keyType.slice("rsa".length)) };
    const fields = { ...state.details, ...given, ...own };
    const names = sans && { [sans.name]: sans.asList ? subject.names : subject.names.join(",") };
    const fix = "If it names a field of the CSR, set that under `subject` in the profile.";
    return this.#put("make a CSR", fields, { csr: { ...fields, ...names, csr: "new" } }, fix);
  }

  /** A request without `csr` would cancel the pending one, and its key with it. */
  async import(pending: Details, cert: string): Promise<void> {
    await this.#put("import the certificate", pending, { cert, csr: pending });
  }

  async cancel(state: HttpsState): Promise<void> {
    await this.#put("cancel the pending CSR", state.details, {});
  }

  #put(doing: string, { common_name, organization, key_length }: Details, change: object, fix?: string) {
    const body = { https: { common_name, organization, key_length, ...change } };
    return this.#call({ doing, method: "PUT", body, ...(fix && { fix }) });
  }

  async #call(call: Omit<Call, "path" | "signal">): Promise<HttpsState> {
    const { session, signal } = this;
    return contentOf(await session.send({ ...call, path: this.#path, signal }), reply, session.address);
  }
}
