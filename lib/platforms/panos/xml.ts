import { XMLParser } from "fast-xml-parser";
import { z } from "zod";
import { InputError } from "../../runtime/errors.js";

export interface Element {
  readonly tag: string;
  readonly attributes: Readonly<Record<string, string>>;
  readonly text: string;
  readonly children: readonly Element[];
}

const parser = new XMLParser({
  preserveOrder: true,
  ignoreAttributes: false,
  attributeNamePrefix: "",
  ignoreDeclaration: true,
  parseTagValue: false,
});
const itemsSchema = z.array(z.record(z.string(), z.unknown()));
const attributesSchema = z.record(z.string(), z.string()).default({});

function elementOf(tag: string, attributes: unknown, content: unknown): Element {
  const items = itemsSchema.parse(content);
  const children = items.flatMap(({ ":@": own, "#text": _, ...rest }) =>
    Object.entries(rest).map(([name, inside]) => elementOf(name, own, inside)),
  );
  const text = items.map((item) => item["#text"] ?? "").join("");
  return { tag, attributes: attributesSchema.parse(attributes), text: text.trim(), children };
}

/** The root element, or `undefined` for what is not XML. */
export function parseXml(text: string): Element | undefined {
  try {
    return elementOf("", {}, parser.parse(text)).children[0];
  } catch {
    return undefined;
  }
}

/** The elements at a path of tags, such as `job/details/line`. */
export function all(from: Element | undefined, path: string): Element[] {
  const step = (found: Element[], tag: string) => found.flatMap((each) => each.children.filter((c) => c.tag === tag));
  return path.split("/").reduce(step, from ? [from] : []);
}

export function textAt(from: Element | undefined, path: string): string | undefined {
  return all(from, path)[0]?.text || undefined;
}

export function wordsOf(elements: readonly Element[]): string {
  const words = elements.flatMap(({ text, children }) => [text, wordsOf(children)]);
  return words.join(" ").replace(/\s+/g, " ").trim();
}

/** An element to send. A string is always text. */
export function element(tag: string, content: string | readonly Element[] = [], name?: string): Element {
  const attributes: Record<string, string> = name === undefined ? {} : { name };
  return {
    tag,
    attributes,
    ...(typeof content === "string" ? { text: content, children: [] } : { text: "", children: content }),
  };
}

/** `nested("show/jobs/id", "7")` is `<show><jobs><id>7</id></jobs></show>`. */
export function nested(path: string, content: string | readonly Element[] = []): Element {
  const [tag = "", ...rest] = path.split("/");
  return element(tag, rest.length > 0 ? [nested(rest.join("/"), content)] : content);
}

/** Of the attributes only `name` is config: the others say who edited a node, and when. */
export function toXml({ tag, attributes: { name }, text, children }: Element): string {
  const named = name === undefined ? "" : ` name="${escaped(name)}"`;
  return `<${tag}${named}>${escaped(text)}${children.map(toXml).join("")}</${tag}>`;
}

function escaped(text: string): string {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;").replaceAll('"', "&quot;");
}

/** An XPath string has no escapes, only a choice of quotes. */
export function literal(text: string): string {
  if (!text.includes("'")) return `'${text}'`;
  if (!text.includes('"')) return `"${text}"`;
  throw new InputError(`${JSON.stringify(text)} holds both kinds of quote, so it cannot name a PAN-OS object.`, {
    fix: "Give the name exactly as the device shows it.",
  });
}
