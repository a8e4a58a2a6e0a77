import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { codeIn, faultAt, type Page, proseOf, readPage } from "./markdown.js";

/** As GitHub makes them from the headings. */
function anchorsOf(page: Page): string[] {
  return [...proseOf(page).matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );
}

export function linksIn(page: Page) {
  return [...proseOf(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)].map(([, file, anchor]) => ({
    path: file ? join(dirname(page.path), file) : page.path,
    anchor,
  }));
}

/** Links, and paths in the repository, that lead nowhere. A path with a placeholder in capitals is not one. */
export function linkFaults(page: Page): string[] {
  const links = linksIn(page).flatMap(({ path, anchor }) => {
    if (path !== page.path && !existsSync(path)) return `${page.path}: there is no ${path}`;
    const found = !anchor || anchorsOf(path === page.path ? page : readPage(path)).includes(anchor);
    return found ? [] : `${page.path}: ${path} has no heading #${anchor}`;
  });
  const paths = codeIn(page)
    .filter(({ text }) =>
      /^(bin|containers|docs|environments|examples|lambdas|lib|scripts|test)\/[a-z\d./-]+$/.test(text),
    )
    .filter(({ text }) => !existsSync(text))
    .map((code) => faultAt(code, `there is no ${code.text}`));
  return [...links, ...paths];
}
