import { readdirSync, readFileSync } from "node:fs";

export interface Page {
  readonly path: string;
  readonly text: string;
}

/** A fenced block, or a span of code within a line of prose. */
export interface Code {
  readonly page: string;
  readonly line: number;
  readonly inline: boolean;
  readonly language: string;
  readonly text: string;
}

const FENCE = /^( *)(`{3,}|~{3,})(\w*).*\n([\s\S]*?)^ *\2$/gm;

export const readPage = (path: string): Page => ({ path, text: readFileSync(path, "utf8") });

export function filesIn(folder: string, ending: string): string[] {
  return readdirSync(folder, { recursive: true, encoding: "utf8" })
    .filter((name) => name.endsWith(ending))
    .map((name) => `${folder}/${name}`);
}

/** The page with its blocks blanked out, so that everything else keeps its place. */
export const proseOf = ({ text }: Page) => text.replace(FENCE, (block) => block.replace(/./g, " "));

export function codeIn(page: Page): Code[] {
  const at = (index: number) => ({ page: page.path, line: page.text.slice(0, index).split("\n").length });
  const blocks = [...page.text.matchAll(FENCE)].map(({ index, 1: indent, 3: language, 4: body }) => {
    const text = body.replace(new RegExp(`^${indent}`, "gm"), "").trim();
    return { ...at(index), inline: false, language, text };
  });
  const spans = [...proseOf(page).matchAll(/`([^`]+)`/g)].map(({ index, 1: text }) => {
    return { ...at(index), inline: true, language: "", text: text.replace(/\s+/g, " ").replaceAll("\\|", "|") };
  });
  return [...blocks, ...spans];
}

export const faultAt = ({ page, line }: Code, fault: string) => `${page}:${line}: ${fault}`;
