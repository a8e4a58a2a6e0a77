import { quoted } from "../../inventory/names.js";
import { InputError } from "../../runtime/errors.js";

// One spelling for each way to name a certificate. Stored keys are made from these, so they must never change.

const ALIASES = new Map(
  Object.entries({
    cn: ["2.5.4.3", "commonname"],
    sn: ["2.5.4.4", "surname"],
    serialnumber: ["2.5.4.5"],
    c: ["2.5.4.6", "countryname"],
    l: ["2.5.4.7", "localityname"],
    st: ["2.5.4.8", "s", "stateorprovincename"],
    street: ["2.5.4.9", "streetaddress"],
    o: ["2.5.4.10", "organizationname"],
    ou: ["2.5.4.11", "organizationalunitname"],
    title: ["2.5.4.12", "t"],
    postalcode: ["2.5.4.17"],
    gn: ["2.5.4.42", "g", "givenname"],
    organizationidentifier: ["2.5.4.97"],
    uid: ["0.9.2342.19200300.100.1.1", "userid"],
    dc: ["0.9.2342.19200300.100.1.25", "domaincomponent"],
    emailaddress: ["1.2.840.113549.1.9.1", "e", "email"],
  }).flatMap(([type, others]) => others.map((other): [string, string] => [other, type])),
);

const LONGEST_NAME = 2000;
const TYPE = String.raw`\s*([a-z\d][a-z\d.-]*)\s*=`;
/** A separator counts only before another type, since some tools leave `O=Example, Inc.` unescaped. */
const attributeBefore = (separators: string) =>
  new RegExp(
    String.raw`${TYPE}(?: ?"((?:[^"\\]|\\.|"")*)" *|((?:[^\\]|\\.)*?))(?:$|[${separators}](?=${TYPE}))`,
    "gisy",
  );
const [WITH_COMMAS, WITH_SLASHES] = [attributeBefore(",;+\\n"), attributeBefore("/+")];

/** Every look-up names one of a few issuers. */
const issuers = new Map<string, string>();

/** Takes RFC 4514, OpenSSL's forms and Windows's, and gives lower-case attributes in alphabetical order. */
export function canonicalIssuer(typed: string): string {
  if (issuers.size > 200) issuers.clear();
  const issuer = issuers.get(typed) ?? readIssuer(typed);
  issuers.set(typed, issuer);
  return issuer;
}

function readIssuer(typed: string): string {
  const text = typed.length > LONGEST_NAME ? "" : typed.trimStart().replace(/(?<!\\)\s+$/, "");
  const slashes = text.startsWith("/");
  const body = slashes ? text.slice(1) : text;
  const found = [...body.matchAll(slashes ? WITH_SLASHES : WITH_COMMAS)];
  if (found.length === 0 || found.reduce((length, [whole]) => length + whole.length, 0) < body.length) {
    throw new InputError(`${quoted(typed)} is not a distinguished name.`, {
      fix: `Write it as CN=Issuing CA,O=Example or /O=Example/CN=Issuing CA, in at most ${LONGEST_NAME} characters.`,
    });
  }
  const attributes = found.map(([, name = "", inQuotes, bare = ""]) => {
    const type = name.toLowerCase().replace(/^oid\./, "");
    const value = inQuotes === undefined ? decoded(bare) : unescaped(inQuotes.replaceAll('""', '"'));
    const folded = value.normalize("NFKC").toLowerCase().replace(/\s+/g, " ").trim();
    return `${ALIASES.get(type) ?? type}=${folded.replace(/[\\,;+"]|^#/g, "\\$&")}`;
  });
  return attributes.sort().join(",");
}

/** Java and Go write the value of a type that they have no name for as the hex of its DER. */
function decoded(value: string): string {
  const hex = /^#(?:0c|13|16)[0-7][\da-f]((?:[\da-f]{2})+)$/i.exec(value.trim())?.[1];
  return hex ? Buffer.from(hex, "hex").toString() : unescaped(value);
}

function unescaped(value: string): string {
  return value.replace(
    /((?:\\x?[\da-f]{2})+)|\\(.)/gis,
    (_, bytes: string | undefined, character: string) =>
      (bytes && Buffer.from(bytes.replace(/\\x?/gi, ""), "hex").toString()) ?? character,
  );
}

/** Lower-case hex with no separators and no leading zeros. */
export function canonicalSerial(typed: string): string {
  const [, sign, digits] =
    /^(-?)(?:0x)?([\da-f]{1,128})$/.exec(typed.toLowerCase().replace(/[\s:]|(?<=.)-/g, "")) ?? [];
  if (digits) return sign + digits.replace(/^0+(?=.)/, "");
  throw new InputError(`${quoted(typed)} is not a serial number.`, { fix: "Give it in hexadecimal." });
}

/** SHA-256 in lower-case hex. Also takes base64, as in `x5t#S256`, and the line that OpenSSL prints. */
export function canonicalFingerprint(typed: string): string {
  if (/^[\da-f]{64}$/.test(typed)) return typed;
  const text = typed.trim().replace(/^sha-?256(?: fingerprint)?[=:/ ]/i, "");
  const hex = text.replace(/^0x|[\s:-]/gi, "").toLowerCase();
  if (/^[\da-f]{64}$/.test(hex)) return hex;
  if (/^[\w+/-]{43}=?$/.test(text)) return Buffer.from(text, "base64").toString("hex");
  throw new InputError(`${quoted(typed)} is not a SHA-256 fingerprint.`, {
    fix: "Give 64 hexadecimal digits, or look the certificate up by issuer and serial. SHA-1 is not kept.",
  });
}

export function canonicalDevice(typed: string): string {
  const device = typed.trim().toLowerCase();
  if (/^\P{C}{1,253}$/u.test(device)) return device;
  throw new InputError(`${quoted(typed)} is not a device id: one line of at most 253 characters.`);
}
