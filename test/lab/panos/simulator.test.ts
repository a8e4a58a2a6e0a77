import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { request } from "node:https";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { afterAll, beforeAll, expect, it } from "vitest";
import { type Panos, startPanos } from "./simulator.js";
import { select } from "./tree.js";

const dir = mkdtempSync(join(tmpdir(), "panos-"));
let panorama: Panos;
let key: string;

async function ask(fields: Record<string, string>) {
  const outgoing = request(`https://${panorama.address}/api/`, { method: "POST", rejectUnauthorized: false });
  const [response] = await once(outgoing.end(String(new URLSearchParams(fields))), "response");
  return `${response.statusCode} ${await text(response)}`;
}

beforeAll(async () => {
  panorama = await startPanos({ dir, panorama: true, managementProfile: "mgmt" });
  const { username: user, password } = panorama.credential;
  key = /<key>(.*)<\/key>/.exec(await ask({ type: "keygen", user, password }))?.[1] ?? "";
});
afterAll(async () => {
  await panorama.stop();
  rmSync(dir, { recursive: true });
});

const generate = (name: string) =>
  `<request><certificate><generate><certificate-name>${name}</certificate-name></generate></certificate></request>`;
const original = "/config/panorama/certificate/entry[@name='original']";
const profile = "/config/panorama/ssl-tls-service-profile/entry[@name='mgmt']";

it.each<[string, Record<string, string>, RegExp]>([
  ["a missing key", { type: "version", key: "" }, /^403 .*Invalid Credential/],
  ["a long name", { type: "op", cmd: generate("x".repeat(32)) }, /^200 .*code="17".*at most 31 characters/],
  ["malformed XML", { type: "op", cmd: "<show>a&b</sho>" }, /^200 .*code="18"/],
  ["a broken xpath", { type: "config", action: "get", xpath: "/config/entry[@name='a'b']" }, /^200 .*code="6"/],
  [
    "deleting what is in use",
    { type: "config", action: "delete", xpath: original },
    /^200 .*original cannot be deleted because of references from/,
  ],
  [
    "a reference to nothing",
    { type: "config", action: "set", xpath: profile, element: "<certificate>x</certificate>" },
    /^200 .*not a valid reference/,
  ],
  ["an unknown job", { type: "op", cmd: "<show><jobs><id>99</id></jobs></show>" }, /^200 .*code="7".*job 99 not found/],
])("refuses %s in the device's words", async (_, fields, reply) => {
  expect(await ask({ key, ...fields })).toMatch(reply);
});

it("carries another administrator's edit in a bare commit, but not in a partial one", async () => {
  const xpath = "/config/shared/address/entry[@name='a']";
  panorama.state.set("alice", xpath, "<fqdn>a.example.com</fqdn>");
  const partial = "<commit><partial><admin><member>certwheel</member></admin></partial></commit>";
  expect(await ask({ key, type: "commit", action: "partial", cmd: partial })).toMatch(/no changes to commit/);
  await ask({ key, type: "commit", cmd: "<commit/>" });
  await expect.poll(() => select(panorama.state.running, xpath)).toHaveLength(1);
});
