import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:https";
import { join } from "node:path";
import { afterAll, beforeAll, beforeEach, expect, test } from "vitest";
import { ApplianceClient } from "../../../lib/platforms/appliance/client.js";
import { UntrustedDevice } from "../../../lib/platforms/appliance/trust.js";
import { uninterrupted } from "../../../lib/runtime/waiting.js";
import { parseChain } from "../../../lib/x509/chain.js";
import { scratchFolder } from "../../lab/cli.js";
import { createTestCa } from "../../lab/test-ca.js";
import { platformServices, targetOf } from "../staging.js";

const NAME = "fw.example.com";
const dir = scratchFolder();
const requests = [];
let server;
let ca;
let chain;

beforeAll(async () => {
  const key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", join(dir, "key")];
  const subject = ["-subj", `/CN=${NAME}`, "-addext", `subjectAltName=DNS:${NAME}`];
  ca = await createTestCa(dir);
  chain = parseChain(
    await ca.sign(execFileSync("openssl", ["req", "-new", ...key, ...subject], { encoding: "utf8", stdio: "pipe" })),
  );
  writeFileSync(join(dir, "roots.pem"), ca.rootPem);
  server = createServer({ key: readFileSync(join(dir, "key")), cert: chain.pem }, (request, response) => {
    requests.push(request.url);
    response.end();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
});
afterAll(() => server.close());
beforeEach(() => void requests.splice(0));

async function call({ fields = {}, settings = {}, path = "/api/", ...known } = {}) {
  const asset = { system_name: NAME, host_platform: "any", address: `127.0.0.1:${server.address().port}`, ...fields };
  const client = new ApplianceClient(targetOf(asset, settings, { username: "admin" }, known), platformServices());
  await client.send({ path, signal: uninterrupted() }).finally(() => client.close());
  return client.findings().map(({ status }) => status);
}

test.each([
  ["that nothing vouches for", () => ({})],
  ["with another pinned fingerprint", () => ({ fields: { device_fingerprint: "ab".repeat(32) } })],
  [
    "with a trusted certificate for another name",
    () => ({ roots: [ca.rootPem], fields: { system_name: "other.example.com" } }),
  ],
])("sends nothing to a device %s, and shows its fingerprint", async (_, options) => {
  const error = await call(options()).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(UntrustedDevice);
  expect(error.fix).toContain(`--device-fingerprint ${chain.fingerprint}`);
  expect(requests).toEqual([]);
});

test.each([
  ["the CA's roots", () => ({ roots: [ca.rootPem] })],
  ["device_roots", () => ({ settings: { device_roots: join(dir, "roots.pem") } })],
  [
    "a pin as OpenSSL prints it",
    () => ({ fields: { device_fingerprint: `sha256 Fingerprint=${chain.leaf.fingerprint256}` } }),
  ],
  ["having installed its certificate", () => ({ installed: new Set([chain.fingerprint]) })],
])("trusts a device by %s", async (_, options) => {
  expect(await call(options())).toEqual([]);
  expect(requests).toEqual(["/api/"]);
});

test("certificate_validation False skips the check, with a warning", async () => {
  expect(await call({ fields: { certificate_validation: "False" } })).toEqual(["warn"]);
});

test("no path leads to another host", async () => {
  for (const path of ["//127.0.0.1:1/x", "@127.0.0.1:1/x"]) await call({ roots: [ca.rootPem], path });
  expect(requests).toEqual(["//127.0.0.1:1/x", "/@127.0.0.1:1/x"]);
});
