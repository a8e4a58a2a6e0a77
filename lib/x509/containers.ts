import { createHmac, randomBytes, type X509Certificate } from "node:crypto";
import forge from "node-forge";

// node-forge parses only RSA certificates, so these are built around each certificate's own encoding.
const { asn1 } = forge;
const { Class, Type } = asn1;
type Node = forge.asn1.Asn1;

const OID = {
  data: "1.2.840.113549.1.7.1",
  signedData: "1.2.840.113549.1.7.2",
  certBag: "1.2.840.113549.1.12.10.1.3",
  x509Certificate: "1.2.840.113549.1.9.22.1",
  friendlyName: "1.2.840.113549.1.9.20",
  sha256: "2.16.840.1.101.3.4.2.1",
  javaTrustedKeyUsage: "2.16.840.1.113894.746875.1.1",
  anyExtendedKeyUsage: "2.5.29.37.0",
};
const MAC_ITERATIONS = 10_000;
const MAC_KEY_ID = 3;

const primitive = (type: forge.asn1.Type, bytes: string) => asn1.create(Class.UNIVERSAL, type, false, bytes);
const sequence = (...items: Node[]) => asn1.create(Class.UNIVERSAL, Type.SEQUENCE, true, items);
const set = (...items: Node[]) => asn1.create(Class.UNIVERSAL, Type.SET, true, items);
const tagged = (...items: Node[]) => asn1.create(Class.CONTEXT_SPECIFIC, 0, true, items);
const oid = (dotted: string) => primitive(Type.OID, asn1.oidToDer(dotted).getBytes());
const integer = (value: number) => primitive(Type.INTEGER, asn1.integerToDer(value).getBytes());
const octets = (bytes: Buffer) => primitive(Type.OCTETSTRING, bytes.toString("binary"));
const encoded = (node: Node) => Buffer.from(asn1.toDer(node).getBytes(), "binary");
const data = (bytes: Buffer) => sequence(oid(OID.data), tagged(octets(bytes)));

/** A certificates-only SignedData, in DER. */
export function pkcs7Of(certificates: readonly X509Certificate[]): Buffer {
  const bag = tagged(...certificates.map(({ raw }) => asn1.fromDer(raw.toString("binary"))));
  return encoded(
    sequence(oid(OID.signedData), tagged(sequence(integer(1), set(), sequence(oid(OID.data)), bag, set()))),
  );
}

/** Certificates are public, so the password guards them with HMAC-SHA256 and encrypts nothing. */
export function trustStoreOf(certificates: readonly X509Certificate[], alias: string, password: string): Buffer {
  const bags = certificates.map(({ raw }, index) =>
    sequence(
      oid(OID.certBag),
      tagged(sequence(oid(OID.x509Certificate), tagged(octets(raw)))),
      set(
        sequence(
          oid(OID.friendlyName),
          set(primitive(Type.BMPSTRING, index === 0 ? alias : `${alias}-issuer-${index}`)),
        ),
        // Java ignores a certificate that has neither this nor a key.
        sequence(oid(OID.javaTrustedKeyUsage), set(oid(OID.anyExtendedKeyUsage))),
      ),
    ),
  );
  const content = encoded(sequence(data(encoded(sequence(...bags)))));
  const salt = randomBytes(20);
  const salted = forge.util.createBuffer(salt.toString("binary"));
  const key = forge.pkcs12.generateKey(password, salted, MAC_KEY_ID, MAC_ITERATIONS, 32, forge.md.sha256.create());
  const mac = createHmac("sha256", Buffer.from(key.getBytes(), "binary")).update(content).digest();
  const digest = sequence(sequence(oid(OID.sha256), primitive(Type.NULL, "")), octets(mac));
  return encoded(sequence(integer(3), data(content), sequence(digest, octets(salt), integer(MAC_ITERATIONS))));
}
