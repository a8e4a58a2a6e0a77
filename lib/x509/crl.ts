import { createHash, verify, type X509Certificate } from "node:crypto";
import { CertwheelError } from "../runtime/errors.js";
import { DIGESTS, type Element, readDer, TAG } from "./der.js";
import { pemBlocks } from "./pem.js";

const DISTRIBUTION_POINTS = "2.5.29.31";
const URI = 0x86;
const TIMES = [0x17, 0x18];
/** Ed25519 takes no digest. */
const CRL_DIGESTS = new Map<string, string | null>([...Object.entries(DIGESTS), ["1.3.101.112", null]]);

/** A revocation list whose signature has been checked. */
export interface Crl {
  readonly nextUpdate: Date | undefined;
  lists(certificate: X509Certificate): boolean;
}

const fieldsOf = (certificate: X509Certificate) => readDer(certificate.raw)?.children[0]?.children ?? [];

/** The HTTP addresses of the certificate's CRL. */
export function crlUrls(certificate: X509Certificate): string[] {
  const extensions = fieldsOf(certificate).find(({ tag }) => tag === 0xa3)?.children[0]?.children ?? [];
  const value = extensions.find(({ children }) => children[0]?.text === DISTRIBUTION_POINTS)?.children.at(-1);
  const uris = ({ tag, content, children }: Element): string[] =>
    tag === URI ? [content.toString("latin1")] : children.flatMap(uris);
  const points = value && readDer(value.content);
  return (points ? uris(points) : []).filter((url) => /^https?:\/\/[!-~]+$/i.test(url) && URL.canParse(url));
}

/** Throws unless it is a CRL that `issuer` has signed. */
export function readCrl(file: Buffer, issuer: X509Certificate): Crl {
  const der = file[0] === TAG.sequence ? file : pemBlocks(file.toString("latin1"))[0]?.der;
  const [whole] = valuesIn(der);
  const [body, algorithm, signature] = valuesIn(whole?.content);
  if (!body || !algorithm || !signature) throw new CertwheelError("it is not a CRL");
  const digest = CRL_DIGESTS.get(readDer(algorithm.bytes)?.children[0]?.text ?? "");
  if (digest === undefined) throw new CertwheelError("its signature is of a kind that is not supported");
  if (!verify(digest, body.bytes, issuer.publicKey, signature.content.subarray(1))) {
    throw new CertwheelError("it is not signed by the certificate's issuer");
  }
  const fields = [...valuesIn(body.content)];
  const [thisUpdate, nextUpdate] = fields.filter(({ tag }) => TIMES.includes(tag));
  if (!thisUpdate) throw new CertwheelError("it is not a CRL");
  const entries = fields.slice(fields.indexOf(thisUpdate)).find(({ tag }) => tag === TAG.sequence);
  const serials = BigUint64Array.from(valuesIn(entries?.content), ({ content }) => {
    const [serial] = valuesIn(content);
    return keyOf(serial);
  });
  return listOf(serials, nextUpdate && dateOf(nextUpdate));
}

/** Apart from `readCrl`, so that it keeps nothing of the file alive. */
function listOf(serials: BigUint64Array, nextUpdate: Date | undefined): Crl {
  return {
    nextUpdate,
    lists: (certificate) => serials.includes(keyOf(fieldsOf(certificate).find(({ tag }) => tag === TAG.integer))),
  };
}

/** Eight bytes an entry, since a pass may hold hundreds of a CA's lists. */
function keyOf(serial: Value | undefined): bigint {
  return createHash("sha256")
    .update(serial?.content ?? "")
    .digest()
    .readBigUInt64BE();
}

function dateOf({ content }: Value): Date {
  const text = content.toString("latin1");
  const century = text.length > 13 ? "" : text < "50" ? "20" : "19";
  return new Date(`${century}${text}`.replace(/^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)/, "$1-$2-$3T$4:$5:"));
}

type Value = Pick<Element, "tag" | "bytes" | "content">;

/** The values of one level. `readDer` builds the whole tree, and refuses one as large as a public CA's list. */
function* valuesIn(der: Buffer = Buffer.alloc(0)): Generator<Value> {
  for (let start = 0; start < der.length; ) {
    const [tag = 0, size = 0] = der.subarray(start, start + 2);
    const extra = size < 0x80 ? 0 : size - 0x80;
    const from = start + 2 + extra;
    if (size === 0x80 || extra > 4 || from > der.length) throw new CertwheelError("it is not a CRL");
    const end = from + (extra === 0 ? size : der.readUIntBE(start + 2, extra));
    if (end > der.length) throw new CertwheelError("it is cut short");
    yield { tag, bytes: der.subarray(start, end), content: der.subarray(from, end) };
    start = end;
  }
}
