import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { parseConfig } from "../../lib/config/config.js";
import { configKeys } from "../../lib/config/schema.js";
import { generatedFiles } from "../../scripts/generated.js";

const pages = [
  "README.md",
  ...readdirSync("docs")
    .filter((name) => name.endsWith(".md"))
    .map((name) => `docs/${name}`),
];
const read = (path) => readFileSync(path, "utf8");

test("generated tables and the JSON Schema are current (npm run docs)", () => {
  for (const [path, content] of generatedFiles()) expect(read(path), path).toBe(content);
});

test("every config example is valid", () => {
  const examples = pages
    .flatMap((page) =>
      [...read(page).matchAll(/```json\n([^`]*)```/g)].map(([, text]) => ({ page, text: text.trim() })),
    )
    .map(({ page, text }) => ({ page, value: JSON.parse(text.startsWith('"') ? `{${text}}` : text) }))
    .filter(({ value }) => Object.keys(value).some((key) => key in configKeys.shape));
  expect(examples.length).toBeGreaterThan(3);
  for (const { page, value } of examples) parseConfig(value, { source: page });
});

test("every link leads to a file", () => {
  const links = pages.flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:|#)([^)#]+)/g)].map(([, target]) => join(dirname(page), target)),
  );
  expect(links.length).toBeGreaterThan(5);
  expect(links.filter((path) => !existsSync(path))).toEqual([]);
});
