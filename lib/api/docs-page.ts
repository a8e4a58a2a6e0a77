const html = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>certwheel API</title>
<link rel="stylesheet" href="docs/page.css">
<script src="docs/page.js" defer></script>
<h1>certwheel API</h1>
<p>Requests from this page are real. Signing in below fills in the token. <a href="openapi.json">OpenAPI document</a></p>
<label>Token <input id="token" type="password" autocomplete="off"></label>
<main id="routes"></main>
</html>
`;

const css = `:root { color-scheme: light dark; font: 15px/1.5 system-ui, sans-serif; }
body { max-width: 60rem; margin: 2rem auto; padding: 0 1rem; }
main details { border-top: 1px solid #8886; padding: .4rem 0; }
summary { cursor: pointer; }
summary code { font-weight: bold; margin-right: 1rem; }
label { display: block; margin: .5rem 0; }
input, textarea { display: block; box-sizing: border-box; width: 100%; font-family: monospace; }
pre { background: #8882; padding: .5rem; max-height: 30rem; overflow: auto; white-space: pre-wrap; }
pre:empty { display: none; }
`;

/** Everything enters the page through `append`, which takes a string as text. */
const script = String.raw`"use strict";
const token = document.getElementById("token");
const pretty = (value) => JSON.stringify(value, null, 2);

function element(name, properties, ...children) {
  const made = Object.assign(document.createElement(name), properties);
  made.append(...children);
  return made;
}

async function send(method, path, inputs, body, type) {
  const query = new URLSearchParams();
  for (const [parameter, input] of inputs) {
    if (parameter.in === "path") path = path.replace("{" + parameter.name + "}", encodeURIComponent(input.value));
    else if (input.value) query.set(parameter.name, input.value);
  }
  const headers = body ? { "content-type": type } : {};
  if (token.value) headers.authorization = "Bearer " + token.value.trim().replace(/^Bearer /i, "");
  const reply = await fetch("." + path + (String(query) && "?" + query), { method, headers, body });
  let text = await reply.text();
  if (/^application\/(problem\+)?json(;|$)/.test(reply.headers.get("content-type"))) {
    const value = JSON.parse(text);
    if (path.endsWith("/authenticate") && value.token) token.value = value.token;
    text = pretty(value);
  }
  const shown = ["location", "link", "retry-after"].filter((name) => reply.headers.has(name));
  return [reply.status, ...shown.map((name) => name + ": " + reply.headers.get(name)), "", text].join("\n");
}

function entry(method, path, operation, schemas) {
  const inputs = operation.parameters.map((each) => [each, element("input", { required: each.required })]);
  const [type, media] = Object.entries(operation.requestBody?.content ?? {})[0] ?? [];
  const schema = schemas[media?.schema?.$ref?.split("/").pop()] ?? media?.schema;
  const outline = schema ? pretty(Object.fromEntries((schema.required ?? []).map((key) => [key, ""]))) : "";
  const body = element("textarea", { rows: 6, value: outline, spellcheck: false });
  const output = element("pre", { role: "status" });
  const form = element(
    "form",
    {},
    ...inputs.map(([each, input]) => element("label", {}, [each.name, each.description].filter(Boolean).join(": "), input)),
    type ? element("label", {}, "Body (" + type + ")", body) : "",
    element("button", {}, "Send"),
  );
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    output.textContent = await send(method, path, inputs, type && body.value, type).catch(String);
  });
  const shapes = element("pre", {}, pretty({ body: schema, replies: operation.responses }));
  return element(
    "details",
    {},
    element("summary", {}, element("code", {}, method + " " + path), operation.summary),
    element("p", {}, operation.description),
    form,
    output,
    element("details", {}, element("summary", {}, "Schemas"), shapes),
  );
}

async function show(main) {
  const { paths, components } = await (await fetch("openapi.json")).json();
  const sections = new Map();
  for (const [path, operations] of Object.entries(paths)) {
    for (const [method, operation] of Object.entries(operations)) {
      const [tag] = operation.tags;
      if (!sections.has(tag)) sections.set(tag, element("section", {}, element("h2", {}, tag)));
      sections.get(tag).append(entry(method.toUpperCase(), path, operation, components.schemas));
    }
  }
  const shared = element("details", {}, element("summary", {}, "Shared schemas"), element("pre", {}, pretty(components.schemas)));
  main.append(...sections.values(), shared);
}

const main = document.getElementById("routes");
show(main).catch((error) => main.append("The OpenAPI document could not be read: " + error));
`;

export const DOCS_POLICY =
  "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

export const DOCS_FILES = [
  { path: "/docs", summary: "A page for trying the API", type: "text/html", body: html },
  { path: "/docs/page.js", summary: "That page's script", type: "text/javascript", body: script },
  { path: "/docs/page.css", summary: "That page's style", type: "text/css", body: css },
];
