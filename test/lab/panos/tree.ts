import { XMLParser, XMLValidator } from "fast-xml-parser";

export interface Node {
  tag: string;
  name?: string;
  text?: string;
  children: Node[];
}

/** What the device answers with `status="error"`. */
export class Refusal extends Error {
  constructor(
    readonly code: number | undefined,
    message: string,
    readonly http = 200,
  ) {
    super(message);
  }
}

export const escaped = (text: string) =>
  text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;").replaceAll('"', "&quot;");

const parser = new XMLParser({ preserveOrder: true, ignoreAttributes: false, parseTagValue: false });

function nodesOf(items): Node[] {
  return items.flatMap((item) => {
    const tag = Object.keys(item).find((key) => key !== ":@");
    if (!tag || tag === "#text") return [];
    const text = item[tag].find((child) => "#text" in child)?.["#text"];
    return [{ tag, name: item[":@"]?.["@_name"], text, children: nodesOf(item[tag]) }];
  });
}

export function parse(xml: string): Node[] {
  if (XMLValidator.validate(`<all>${xml}</all>`) !== true) throw new Refusal(18, "Malformed Request");
  return nodesOf(parser.parse(xml));
}

export function print({ tag, name, text, children }: Node, marks = ""): string {
  const inside = escaped(text ?? "") + children.map((child) => print(child, marks)).join("");
  return `<${tag}${name === undefined ? "" : ` name="${escaped(name)}"`}${marks}>${inside}</${tag}>`;
}

function stepsOf(xpath: string) {
  const found = [...xpath.matchAll(/(\/\/?)([\w-]+)(?:\[(@name|text\(\))=(?:'([^']*)'|"([^"]*)")\])?/gy)];
  if (found.map(([all]) => all).join("") !== xpath || found.length === 0) throw new Refusal(6, "Bad Xpath");
  return found.map(([, slashes, tag, test, single, double]) => ({
    deep: slashes === "//",
    tag,
    name: test === "@name" ? (single ?? double) : undefined,
    text: test === "text()" ? (single ?? double) : undefined,
  }));
}

export const descendants = (node: Node): Node[] => node.children.flatMap((child) => [child, ...descendants(child)]);

export function select(root: Node, xpath: string): Node[] {
  return stepsOf(xpath).reduce(
    (nodes, { deep, tag, name, text }) =>
      nodes
        .flatMap((node) => (deep ? descendants(node) : node.children))
        .filter((node) => node.tag === tag && (name ?? node.name) === node.name && (text ?? node.text) === node.text),
    [root],
  );
}

export const textAt = (root: Node, xpath: string) => select(root, xpath)[0]?.text;

function childOf(parent: Node, tag: string, name: string | undefined) {
  const known = parent.children.find((child) => child.tag === tag && child.name === name);
  if (known) return known;
  const made: Node = { tag, name, children: [] };
  parent.children.push(made);
  return made;
}

export const ensure = (root: Node, xpath: string) =>
  stepsOf(xpath).reduce((node, { tag, name }) => childOf(node, tag, name), root);

export function merge(into: Node, nodes: Node[]) {
  for (const { tag, name, text, children } of nodes) {
    merge(Object.assign(childOf(into, tag, name), { text }), children);
  }
}

export function remove(root: Node, xpath: string) {
  const doomed = select(root, xpath);
  for (const node of descendants(root)) node.children = node.children.filter((child) => !doomed.includes(child));
}

/** Makes `to` agree with `from` at one place. */
export function copy(from: Node, to: Node, xpath: string) {
  const [node] = select(from, xpath);
  if (node) Object.assign(ensure(to, xpath), structuredClone(node));
  else remove(to, xpath);
}
