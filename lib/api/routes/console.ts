import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { once } from "../../runtime/memo.js";
import { Problem } from "../problem.js";
import { type AnyRoute, defineRoute } from "../route.js";

const POLICY = [
  "default-src 'none'",
  ...["script", "style", "img", "connect"].map((kind) => `${kind}-src 'self'`),
  ...["base-uri", "form-action", "frame-ancestors", "trusted-types"].map((directive) => `${directive} 'none'`),
  // With no policy allowed, the browser itself refuses to turn a string into markup.
  "require-trusted-types-for 'script'",
].join("; ");

const FILES = [
  { path: "/", file: "index.html", type: "text/html" },
  { path: "/console/main.js", file: "main.js", type: "text/javascript" },
  { path: "/console/main.css", file: "main.css", type: "text/css" },
  { path: "/console/icon.svg", file: "icon.svg", type: "image/svg+xml" },
];

/** The console's files, which the build leaves in `folder`. They are no part of the OpenAPI document. */
export function consoleRoutes(folder: string): AnyRoute[] {
  return FILES.map(({ path, file, type }) => {
    const content = once(() => readFile(join(folder, file), "utf8"));
    return defineRoute({
      method: "GET",
      path,
      tag: "Console",
      summary: file,
      access: "public",
      frequent: true,
      replies: { 200: type },
      handle: async () => ({
        status: 200,
        body: await content().catch((cause) => {
          throw new Problem(503, "The console's files cannot be read.", { fix: "Run `npm run build`.", cause });
        }),
        headers: {
          "content-type": `${type}; charset=utf-8`,
          "content-security-policy": POLICY,
          "cross-origin-opener-policy": "same-origin",
          "referrer-policy": "no-referrer",
        },
      }),
    });
  });
}
