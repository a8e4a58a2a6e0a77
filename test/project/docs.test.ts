import { existsSync, readFileSync } from "node:fs";
import { dirname } from "node:path";
import { describe, expect, test } from "vitest";
import { generatedFiles, regenerate, TABLE_NAMES } from "../../scripts/generated.js";
import { commandFaults, commandLinesIn, helpPages } from "./manual/commands.js";
import { checkConfig } from "./manual/configs.js";
import { checkRouting, exampleFaults, examplesIn } from "./manual/examples.js";
import { linkFaults, linksIn } from "./manual/links.js";
import { codeIn, filesIn, readPage } from "./manual/markdown.js";

const readme = readPage("README.md");
const docs = filesIn("docs", ".md").map(readPage);
const pages = [readme, ...docs];
const readJson = (path) => JSON.parse(readFileSync(path, "utf8"));

describe("the manual", () => {
  test("has current generated tables and JSON Schema (npm run docs)", () => {
    for (const [path, content] of generatedFiles()) expect(readFileSync(path, "utf8"), path).toBe(content);
  });

  test("shows each generated table once", () => {
    const shown = docs.flatMap(({ text }) => [...text.matchAll(/<!-- generated: (\S+) -->/g)].map(([, name]) => name));
    expect(shown.sort()).toEqual([...TABLE_NAMES].sort());
  });

  test("has only valid examples", async () => {
    expect(pages.flatMap(examplesIn).length).toBeGreaterThan(30);
    expect((await Promise.all(pages.map(exampleFaults))).flat()).toEqual([]);
  });

  test("comes with environments that can be deployed, and a valid routing file", async () => {
    const environments = Object.values(readJson("cdk.json").context.environments);
    expect(filesIn("environments", ".json").sort()).toEqual(environments.sort());
    for (const path of [...environments, ...filesIn("examples", ".json")])
      await checkConfig(readJson(path), dirname(path));
    checkRouting(readJson("routing-config.json"));
  });

  test("uses only commands, flags and npm scripts that exist, and so does --help", () => {
    const all = [...pages, ...helpPages()];
    expect(all.flatMap(codeIn).flatMap(commandLinesIn).length).toBeGreaterThan(200);
    expect(all.flatMap(commandFaults)).toEqual([]);
  });

  test("has no link or path that leads nowhere", () => {
    expect(pages.flatMap(linkFaults)).toEqual([]);
  });

  test("lists every page in the README", () => {
    const listed = linksIn(readme).map(({ path }) => path);
    expect(docs.map(({ path }) => path).filter((path) => !listed.includes(path))).toEqual([]);
  });

  test("has every page that the source points to", () => {
    const named = filesIn("lib", ".ts").flatMap((file) => readFileSync(file, "utf8").match(/docs\/[\w-]+\.md/g) ?? []);
    expect(named).toContain("docs/runbook.md");
    expect(named.filter((path) => !existsSync(path))).toEqual([]);
  });

  test("takes the README's figures from the performance page", () => {
    const [, section] = /^## Figures$([\s\S]*?)^## /m.exec(readme.text);
    const figuresIn = (text) => text.match(/\d+(?:[.,]\d+)*(?:×| (?:ms|s|min|h|MB)\b)?/g);
    const measured = figuresIn(readPage("docs/performance.md").text);
    expect(figuresIn(section).filter((figure) => !measured.includes(figure))).toEqual([]);
  });
});

describe("the checks of the manual catch", () => {
  const page = (...parts) => ({ path: "docs/page.md", text: parts.join("\n\n") });
  const block = (language, text) => `\`\`\`${language}\n${text}\n\`\`\``;
  const json = (value) => block("json", JSON.stringify(value));
  const login = { username: "deploy", password: "env:PASSWORD", hosts: ["*.example.com"] };
  const linux = json({ credentials: { login }, profiles: { linux: { credential: "login" } } });
  const local = { path: "plugins/local.mjs", sha256: "0".repeat(64) };

  test.each([
    ["a mistyped key", [json({ dns: { zone: [] } })], 'unknown key "zone"'],
    ["one in a list's indented block", ["1. Write:", json({ notify: 1 }).replace(/^/gm, "   ")], "notify: must be"],
    ["one in a block with no language", [block("", '"concurrency": 0')], "concurrency"],
    ["a fragment in prose", ['Set `"sudo": "yes"`.'], "sudo: must be true or false"],
    [
      "a config that AWS would refuse",
      [json({ store: { type: "dynamodb", name: "aws-certs" } })],
      "cannot be deployed",
    ],
    ["a plugin's own keys", [json({ plugins: { local }, profiles: { here: { plugin: "local" } } })], "folder"],
    ["JSON that does not parse", [block("json", "{ dns }")], "JSON"],
    ["JSON of no known kind", [json({ profils: {} })], "this JSON is none of"],
    ["a route to no rotator", [json({ platform: { linux: "telnet" } })], "no rotator telnet"],
    ["an unknown column", [block("csv", "system_name,host_platform,colour\na.example.com,linux,red")], "colour"],
    ["an asset with no route", [json({ system_name: "a.example.com", host_platform: "vms" })], "vms"],
    [
      "an asset with no profile",
      [linux, block("csv", "system_name,host_platform\na.example.com,f5")],
      'no profile "f5"',
    ],
    [
      "an asset beyond its login",
      [linux, block("csv", "system_name,host_platform\na.example.org,linux")],
      "may not be sent",
    ],
    ["a result that no run gives", [json({ results: [{ status: "done" }] })], "status"],
    ["an alert that none sends", [json({ type: "certwheel.alert", data: { items: [{ days: 1 }] } })], "additional"],
    ["a CA's event that lacks a field", [json({ type: "certificate.issued", data: {} })], "data.certificate"],
    ["a right that is not needed", [json({ Statement: [{ Action: "route53:DeleteHostedZone" }] })], "does not call"],
    ["an execution's bad input", [json({ assets: ["a.example.com"], dryrun: true })], "dryrun"],
    ["a reply that the API never gives", [json({ id: "1", type: "rotate", status: "asleep" })], "API body"],
  ])("%s", async (_, parts, fault) => {
    expect(await exampleFaults(page(...parts))).toEqual([expect.stringContaining(fault)]);
  });

  test.each([
    [block("sh", "certwheel renew"), "has no command renew"],
    [block("sh", "cat x | npx certwheel assets load -"), "has no command load"],
    [block("sh", "sudo -u certwheel certwheel run \\\n  --force"), "run has no option --force"],
    [block("ini", "ExecStart=/usr/bin/certwheel run --config"), "--config needs a value"],
    [block("sh", "certwheel dns cnames --format bind"), "--format takes no bind"],
    [block("sh", "certwheel rotate --fresh  # now"), "rotate needs its name"],
    [block("sh", "certwheel pause web1"), "pause needs its --reason"],
    ["Run `certwheel plan\nweb1`.", "too many arguments"],
    ["Use `rotate --anew`.", "has no option --anew"],
    ["Use `npm run deploy`.", "no npm script deploy"],
  ])("a wrong command line: %j", (text, fault) => {
    expect(commandFaults(page(text))).toEqual([expect.stringContaining(fault)]);
  });

  test.each([
    ["[a](gone.md)", "there is no docs/gone.md"],
    ["[a](config.md#gone)", "has no heading #gone"],
    ["See `lib/gone.ts`.", "there is no lib/gone.ts"],
  ])("a dead end: %s", (text, fault) => {
    expect(linkFaults(page(text))).toEqual([expect.stringContaining(fault)]);
  });

  test("a stale table, an unknown one and one that is never closed", () => {
    const { text } = readPage("docs/config.md");
    expect(regenerate(text.replace("| `concurrency` |", "| `threads` |"), "page")).toBe(text);
    expect(text).toContain("| `concurrency` |");
    expect(() => regenerate(text.replace("config-keys", "keys"), "page")).toThrow("unknown table keys");
    expect(() => regenerate(text.replace("<!-- /generated -->", ""), "page")).toThrow("does not close");
  });
});
