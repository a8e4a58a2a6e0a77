import { createPrivateKey, X509Certificate } from "node:crypto";
import { openssl } from "../openssl.js";
import { entry, pemsIn, type State } from "./state.js";
import { escaped, type Node, Refusal, remove, select, textAt } from "./tree.js";

type Params = Record<string, string>;

const KEYS = {
  "RSA 2048": ["rsa:2048"],
  "RSA 3072": ["rsa:3072"],
  "RSA 4096": ["rsa:4096"],
  "ECDSA 256": ["ec", "-pkeyopt", "ec_paramgen_curve:P-256"],
  "ECDSA 384": ["ec", "-pkeyopt", "ec_paramgen_curve:P-384"],
};

export const fields = (values: Params) =>
  Object.entries(values)
    .map(([tag, text]) => `<${tag}>${escaped(text)}</${tag}>`)
    .join("");

function placeOf(state: State, name = "", vsys?: string) {
  const most = state.panorama ? 31 : 63;
  if (name.length > most) throw new Refusal(17, `certificate-name can be at most ${most} characters`);
  if (!/^[a-z0-9][\w.-]*$/i.test(name)) throw new Refusal(17, `certificate-name '${name}' is invalid`);
  const xpath = `${state.scope(vsys)}/certificate/${entry(name)}`;
  return { xpath, has: (field: string) => textAt(state.candidate, `${xpath}/${field}`) };
}

export async function generate(state: State, user: string, request: Node, vsys?: string) {
  const name = textAt(request, "/certificate-name");
  const { xpath, has } = placeOf(state, name, vsys);
  const commonName = textAt(request, "/name");
  const [algorithm] = select(request, "/algorithm")[0]?.children ?? [];
  const key = algorithm && KEYS[`${algorithm.tag} ${textAt(algorithm, `/${algorithm.tag.toLowerCase()}-nbits`)}`];
  const digest = textAt(request, "/digest") ?? "sha256";
  const invalid = (what: string) => new Refusal(17, `request -> certificate -> generate -> ${what} is invalid`);
  if (!commonName || commonName.length > 64) throw invalid("name");
  if (!key) throw invalid("algorithm");
  if (!/^sha(256|384|512)$/.test(digest)) throw invalid("digest");
  if (textAt(request, "/signed-by") !== "external") throw invalid("signed-by");
  if (has("algorithm") && !state.switches.generateOverwrites) throw new Refusal(12, `${name} already exists`);

  const hosts = new Set(select(request, "/hostname/member").map(({ text }) => text));
  if (state.switches.copiesCommonNameToSans) hosts.add(commonName);
  const sans = hosts.size > 0 ? ["-addext", `subjectAltName=${[...hosts].map((host) => `DNS:${host}`)}`] : [];
  const args = ["req", "-new", "-nodes", "-keyout", "-", `-${digest}`, "-subj", `/CN=${commonName}`, ...sans];
  const made = await openssl([...args, "-newkey", ...key]);
  const [privateKey, csr] = made.split(/(?=-----BEGIN CERTIFICATE REQUEST)/);
  state.change(user, xpath, (config) => remove(config, xpath));
  const kind = algorithm.tag === "RSA" ? "RSA" : "EC";
  state.set(user, xpath, fields({ "common-name": commonName, algorithm: kind, csr, "private-key": privateKey }));
  return `Successfully generated certificate and key pair : ${name}`;
}

export function exportFile(state: State, params: Params) {
  const name = params["certificate-name"];
  if (params.category !== "certificate" || !params["include-key"])
    throw new Refusal(400, "Missing value for parameter");
  const file = placeOf(state, name, params.vsys).has({ pkcs10: "csr", pem: "public-key" }[params.format] ?? "none");
  if (!file) throw new Refusal(undefined, `Failed to prepare certificate ${name} for export`);
  return `${file}\n`;
}

export function importFile(state: State, user: string, params: Params) {
  if (!params.file || params.format !== "pem") throw new Refusal(400, "No file uploaded");
  const name = params["certificate-name"];
  const { xpath, has } = placeOf(state, name, params.vsys);
  const failed = (why: string) => new Refusal(undefined, `Import of ${name} failed. ${why}`);
  const { switches } = state;
  if (params.category === "private-key") {
    if (!params.passphrase) throw new Refusal(400, "Missing value for parameter passphrase");
    const leaf = has("public-key");
    if (!leaf || !new X509Certificate(leaf).checkPrivateKey(createPrivateKey(params.file))) {
      throw failed("Mismatched public and private keys");
    }
    state.set(user, xpath, fields({ "private-key": params.file }));
    return `Successfully imported ${name} into candidate configuration`;
  }
  if (params.category !== "certificate") throw new Refusal(400, "Illegal value for parameter category");
  const pems = pemsIn(params.file);
  if (!pems[0] || (has("csr") && pems.length > 1 && switches.refusesChainForCsr)) {
    throw failed("Failed to extract certificate");
  }
  const leaf = new X509Certificate(pems[0]);
  const algorithm = leaf.publicKey.asymmetricKeyType === "rsa" ? "RSA" : "EC";
  if (Date.parse(leaf.validTo) < Date.now()) throw failed("Certificate is expired");
  if ((has("algorithm") ?? algorithm) !== algorithm) throw failed("Mismatched algorithm");
  if (has("csr") && switches.importChecksKey && !leaf.checkPrivateKey(createPrivateKey(has("private-key") ?? ""))) {
    throw failed("Mismatched public and private keys");
  }
  state.change(user, xpath, (config) => remove(config, `${xpath}/csr`));
  const kept = switches.servesChainFromFile ? pems.join("\n") : pems[0];
  state.set(user, xpath, fields({ algorithm, ca: leaf.ca ? "yes" : "no", "public-key": kept }));
  return `Successfully imported ${name} into candidate configuration`;
}
