import { createHash, X509Certificate } from "node:crypto";
import { describe, expect, it } from "vitest";
import { DAY, MINUTE } from "../../lib/runtime/clock.js";
import { InputError } from "../../lib/runtime/errors.js";
import { checkChain, parseChain, parseRoots } from "../../lib/x509/chain.js";
import { readCsr } from "../../lib/x509/csr.js";
import { newCa, newCsr, newLeaf, type Pair } from "./pki.js";

const names = ["example.com", "*.example.com"];
const root = newCa("Root");
const issuer = newCa("Issuer", root);
const leaf = newLeaf(names, issuer);
const oldRoot = newCa("Old Root");
const crossSigned = newCa("Root", oldRoot, { key: root.key, days: 1 });
const csr = await readCsr(newCsr(names, { key: leaf.key }));

const pems = (pairs: Pair[]) => pairs.map(({ pem }) => pem);
const check =
  (chain: Pair[], roots?: Pair[], later = 0) =>
  () =>
    checkChain(parseChain(pems(chain).join("")), csr, roots && pems(roots), Date.now() + later);

describe("parsing", () => {
  it("describes the leaf, and keeps nothing but the certificates", () => {
    const chain = parseChain(`note\r\n${leaf.pem.replaceAll("\n", "\r\n")}${leaf.key}\n${issuer.pem}`);
    expect(chain).toMatchObject({
      pem: leaf.pem + issuer.pem,
      names,
      keyType: "ec256",
      issuer: "O=Example, CN=Issuer",
    });
    expect(chain.fingerprint).toBe(createHash("sha256").update(new X509Certificate(leaf.pem).raw).digest("hex"));
    expect(chain.notAfter.getTime() - chain.notBefore.getTime()).toBe(90 * DAY);
  });

  it("refuses a chain that is empty or cut short", () => {
    expect(() => parseChain("<html>")).toThrow("holds no certificate");
    expect(() => parseChain(leaf.pem + issuer.pem.slice(0, 200))).toThrow("certificate 2 cannot be read");
  });

  it("reads roots as PEM in any encoding, or as DER", () => {
    const both = pems([root, oldRoot]);
    expect(parseRoots(Buffer.from(`\ufeff# Roots\r\n${both.join("\r\n")}`, "utf16le"), "roots.pem")).toEqual(both);
    expect(parseRoots(new X509Certificate(root.pem).raw, "root.cer")).toEqual([root.pem]);
    expect(() => parseRoots(Buffer.from(root.key), "roots.pem")).toThrow(InputError);
    expect(() => parseRoots(Buffer.from(root.key), "roots.pem")).toThrow(/^roots.pem holds no certificate$/);
  });
});

describe("checking an issued chain", () => {
  it.each(
    Object.entries({
      "a chain to the root": check([leaf, issuer], [oldRoot, root]),
      "a chain that includes the root": check([leaf, issuer, root], [root]),
      "a cross-signed root": check([leaf, issuer, crossSigned], [oldRoot]),
      "a root reached before an expired cross-signature": check([leaf, issuer, crossSigned], [root], 2 * DAY),
      "an intermediate as the only root": check([leaf, issuer], [issuer]),
      "a clock that is a little behind": check([leaf, issuer], [root], -2 * MINUTE),
    }),
  )("accepts %s", (_, run) => {
    expect(run).not.toThrow();
  });

  const notCa = newCa("Not a CA", root, { ca: false });
  const { key } = leaf;
  it.each([
    ["not for the key", check([newLeaf(names, issuer), issuer], [root])],
    ["is for example.com, not", check([newLeaf(["example.com"], issuer, { key }), issuer], [root])],
    ["x.example.net, not", check([newLeaf([...names, "x.example.net"], issuer, { key }), issuer], [root])],
    ["no serverAuth", check([newLeaf(names, issuer, { key, usage: "clientAuth" }), issuer], [root])],
    ["is not a CA", check([newLeaf(names, notCa, { key }), notCa], [root])],
    ["not signed by the next", check([leaf, newCa("Issuer", root)], [root])],
    ["not valid until", check([leaf, issuer], [root], -DAY)],
    ["expired at", check([leaf, issuer], [root], 91 * DAY)],
    ['CN=Root" expired at', check([leaf, issuer, crossSigned], [oldRoot], 2 * DAY)],
    ["among the CA's roots", check([leaf, issuer], [newCa("Root")])],
    ["among the CA's roots", check([leaf, issuer], [newCa("Root", undefined, { key: root.key, days: 1 })], 2 * DAY)],
    ["among the CA's roots", check([leaf], [root, issuer])],
    ["among Node's own", check([leaf, issuer, root])],
  ])("refuses with %s (%#)", (why, run) => {
    expect(run).toThrow(why);
  });
});
