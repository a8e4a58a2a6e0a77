import { generateKeyPairSync, sign } from "node:crypto";
import { toPem } from "../../lib/x509/pem.js";

// Real CSRs and certificates with any dates, written directly because a model needs thousands of them in a second.

function der(tag, ...parts) {
  const content = Buffer.concat(parts.map((part) => (typeof part === "string" ? Buffer.from(part, "hex") : part)));
  const { length } = content;
  const size = length < 128 ? [length] : length < 256 ? [0x81, length] : [0x82, length >> 8, length & 255];
  return Buffer.concat([Buffer.from([tag, ...size]), content]);
}

const ECDSA_SHA256 = "300a06082a8648ce3d040302";
const IS_CA = "300f0603551d130101ff040530030101ff";
const sequence = (...parts) => der(0x30, ...parts);
const nameOf = (text) => sequence(der(0x31, sequence("0603550403", der(0x0c, Buffer.from(text)))));
const timeOf = (ms) => der(0x17, Buffer.from(new Date(ms).toISOString().replace(/^\d\d|[-:T]|\.\d+/g, "")));
const altNames = (names) =>
  sequence("0603551d11", der(0x04, sequence(...names.map((name) => der(0x82, Buffer.from(name))))));
const signed = (body, key) => sequence(body, ECDSA_SHA256, der(0x03, "00", sign("sha256", body, key)));

function newKey() {
  const { privateKey, publicKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
  return { privateKey, spki: publicKey.export({ type: "spki", format: "der" }) };
}

/** Every pretend device has this key: which key a chain is for is the real servers' tests' concern. */
const DEVICE_KEY = newKey();

export function requestFor(names) {
  const attributes = der(0xa0, sequence("06092a864886f70d01090e", der(0x31, sequence(altNames(names)))));
  return toPem(
    "CERTIFICATE REQUEST",
    signed(sequence("020100", nameOf(names[0]), DEVICE_KEY.spki, attributes), DEVICE_KEY.privateKey),
  );
}

export function createRoot(title) {
  const { privateKey, spki } = newKey();
  let serial = 0x10000000;
  const issue = (subject, key, from, to, extension) => {
    const fields = [
      der(0x02, (serial++).toString(16)),
      ECDSA_SHA256,
      nameOf(title),
      sequence(timeOf(from), timeOf(to)),
    ];
    const body = sequence("a003020102", ...fields, nameOf(subject), key, der(0xa3, sequence(extension)));
    return toPem("CERTIFICATE", signed(body, privateKey));
  };
  return {
    pem: issue(title, spki, Date.parse("2020-01-01"), Date.parse("2049-01-01"), IS_CA),
    sign: (names, from, to) => issue(names[0], DEVICE_KEY.spki, from, to, altNames(names)),
  };
}
