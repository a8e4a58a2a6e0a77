import { domainToASCII } from "node:url";
import { InputError } from "../runtime/errors.js";
import { ipVersion } from "../runtime/ip.js";

const LABEL = /^[a-z0-9](?:[a-z0-9-]*[a-z0-9])?$/;

/** Quotes someone's text for a message: escaped, and cut short. */
export function quoted(text: string): string {
  return JSON.stringify(text.length > 80 ? `${text.slice(0, 77)}...` : text);
}

/** A host name in lower-case A-labels with no final dot. Throws an `InputError` that says what is wrong with it. */
export function normaliseHostName(text: string): string {
  const refuse = (why: string) => new InputError(`${quoted(text)} is not a host name: ${why}`);
  const typed = text.trim();
  if (typed === "") throw refuse("it is empty");
  if (typed.length > 1024) throw refuse("it is longer than 253 characters");
  if (ipVersion(typed)) throw refuse("it is an IP address");
  // The URL parser would cut a name short at some of these, and decode others.
  const stray = /[^\w.\-\u0080-\uffff]/.exec(typed);
  if (stray) throw refuse(`it contains ${JSON.stringify(stray[0])}`);
  const plain = /^[\w.-]*$/.test(typed) && !/xn--/i.test(typed);
  const name = (plain ? typed.toLowerCase() : domainToASCII(typed)).replace(/\.$/, "");
  if (name === "" && !plain) throw refuse("it is not a valid international name");
  if (name.length > 253) throw refuse("it is longer than 253 characters");
  const labels = name.split(".");
  for (const label of labels) {
    if (label === "") throw refuse("it has an empty label");
    if (label.length > 63) throw refuse("a label is longer than 63 characters");
    if (!LABEL.test(label)) throw refuse("a label holds only letters, digits and inner hyphens");
  }
  if (/^\d+$/.test(labels.at(-1) ?? "")) throw refuse("its last label is a number");
  return name;
}

/** As `normaliseHostName`, for a name that a CA can put in a certificate: fully qualified, perhaps a wildcard. */
export function normaliseCertificateName(text: string): string {
  const typed = text.trim();
  const host = normaliseHostName(withoutWildcard(typed));
  if (!host.includes(".")) throw new InputError(`${quoted(text)} is not a fully qualified name`);
  const name = isWildcard(typed) ? `*.${host}` : host;
  if (name.length > 253) throw new InputError(`${quoted(text)} is longer than 253 characters`);
  return name;
}

export function isWildcard(name: string): boolean {
  return name.startsWith("*.");
}

export function withoutWildcard(name: string): string {
  return isWildcard(name) ? name.slice(2) : name;
}

/** The one wildcard that covers this name. */
export function wildcardOver(name: string): string {
  return name.replace(/^[^.]+/, "*");
}

/** Whether a certificate with these names is good for `name`. */
export function covers({ names }: { readonly names: readonly string[] }, name: string): boolean {
  return names.includes(name) || names.includes(wildcardOver(name));
}

/** Whether `name` is `zone` or lies below it, by whole labels. Both are normalised. */
export function isWithin(name: string, zone: string): boolean {
  return name === zone || name.endsWith(`.${zone}`);
}

export function sameNames(a: readonly string[], b: readonly string[]): boolean {
  const [left, right] = [new Set(a), new Set(b)];
  return left.size === right.size && a.every((name) => right.has(name));
}
