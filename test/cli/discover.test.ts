import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer as createTcpServer } from "node:net";
import { join } from "node:path";
import { createServer } from "node:tls";
import { expect, onTestFinished, test } from "vitest";
import { draftAssets } from "../../lib/inventory/discovery/draft.js";
import { expandTargets, parsePorts, readTargetsFile } from "../../lib/inventory/discovery/targets.js";
import { parseChain } from "../../lib/x509/chain.js";
import { certwheel, scratchFolder } from "../lab/cli.js";
import { newCsr, newKey, newLeaf, openssl } from "../x509/pki.js";

const cwd = scratchFolder();
const key = newKey();

function selfSigned(subject) {
  const csr = newCsr([], { key, subject });
  return { key, pem: openssl(["x509", "-req", "-in", "csr", "-signkey", "key"], { key, csr }).toString() };
}

async function listen(server, host = "127.0.0.1", port = 0) {
  await once(server.listen(port, host), "listening");
  onTestFinished(() => void server.close());
  return server.address().port;
}
const serve = ({ key, pem }, host?, port?) => listen(createServer({ key, cert: pem }), host, port);
const draft = (pair, host = "192.0.2.1") =>
  draftAssets([{ endpoint: { host, port: 443 }, chain: parseChain(pair.pem) }])[0];

test("what a range and a file of targets serve is imported, and nothing is rotated on a guess", async () => {
  const shared = newLeaf(["shop.example.com", "www.example.com"]);
  const port = await serve(shared, "127.0.7.1");
  await serve(shared, "127.0.7.2", port);
  const f5 = await serve(selfSigned("/C=US/ST=WA/L=Seattle/O=MyCompany/OU=IT/CN=localhost.localdomain"));
  const hostile = await serve(newLeaf(["=cmd|x.example.com", "\u001b[2J.example.com", "ok.example.com"]));
  writeFileSync(join(cwd, "targets.txt"), `\ufeff# lab\r\n127.0.0.1:${f5}\r\n"127.0.0.1:${hostile}",,\r\n`);

  const args = ["discover", "127.0.7.0/30", "--ports", `${port}`, "--targets", "targets.txt", "--out", "found.csv"];
  const { code, stderr } = await certwheel(args, { cwd });
  expect(code).toBe(0);
  for (const part of ["others serve shop.example.com too", "no usable name", "no CA would sign"])
    expect(stderr).toContain(part);
  expect(stderr + readFileSync(join(cwd, "found.csv"))).not.toContain("\u001b");

  const config = { certificate_authorities: { ca: { directory: "https://127.0.0.1:1/dir" } }, profiles: { f5: {} } };
  writeFileSync(join(cwd, "certwheel.config.json"), JSON.stringify(config));
  expect((await certwheel(["assets", "import", "found.csv"], { cwd })).code).toBe(0);
  expect((await certwheel(["assets", "list", "--json"], { cwd })).json()).toMatchObject([
    { system_name: `at-127-0-0-1-${f5}.invalid`, host_platform: "f5", address: `127.0.0.1:${f5}` },
    {
      system_name: `at-127-0-7-1-${port}.shop.example.com`,
      common_name: "shop.example.com",
      subject_alternative_name: ["www.example.com"],
      certificate_expiration: parseChain(shared.pem).notAfter.toISOString().slice(0, 19),
      address: "127.0.7.1",
      verify_address: `127.0.7.1:${port}`,
    },
    { system_name: `at-127-0-7-2-${port}.shop.example.com` },
    { system_name: "ok.example.com", subject_alternative_name: [], host_platform: "unidentified" },
  ]);
  expect((await certwheel(["plan", "--json"], { cwd })).stdout.match(/"status": "blocked"/g)).toHaveLength(4);
});

test("a host that never answers costs one time-out, and is named", async () => {
  const mute = await listen(
    createTcpServer((socket) => socket.on("error", () => {})),
    "127.0.7.3",
  );
  const port = await serve(newLeaf(["a.example.com"]));
  const targets = [`127.0.7.3:${mute}`, `127.0.0.1:${port}`];
  const result = await certwheel(["discover", ...targets, "--timeout", "1", "--platform", "linux", "--json"]);
  expect(result).toMatchObject({ code: 1, stderr: expect.stringContaining("no answer within 1 s") });
  expect(result.json()).toMatchObject([{ system_name: "a.example.com", host_platform: "linux" }]);
});

test.each([
  ["/O=Palo Alto Networks/CN=023009014025", "panos"],
  ["/O=Palo Alto Networks/CN=www.example.com", "unidentified"],
  ["/O=Opengear/CN=Lighthouse", "lighthouse"],
  ["/CN=x\nO=MyCompany\nL=Seattle", "unidentified"],
])("%j is taken for %s", (subject, platform) => {
  expect(draft(selfSigned(subject)).asset.host_platform).toBe(platform);
});

test("wildcards, too many names and no name all give valid assets, with a note", () => {
  const wild = newLeaf(["*.example.com", "www.example.com"]);
  expect(draft(wild, "app.example.com").asset).toMatchObject({
    system_name: "app.example.com",
    common_name: "*.example.com",
  });
  expect(draft(newLeaf(["*.example.com"]), "::1").asset.system_name).toBe("at-1-443.example.com");
  expect(draft(newLeaf(Array.from({ length: 120 }, (_, n) => `h${n}.example.com`))).notes).toEqual([
    "kept the first 100 of its 120 names",
  ]);
  expect(draft(selfSigned("/CN=localhost"), "fw.example.com")).toMatchObject({
    asset: { common_name: "fw.example.com" },
    notes: expect.arrayContaining([expect.stringContaining("so it is given fw.example.com")]),
  });
});

test("targets are listed once each, and bad or boundless ones are refused", () => {
  const listed = expandTargets(["192.0.2.5/30", "192.0.2.6:443", "2001:db8::/127"], [443]).map(({ host }) => host);
  expect(listed).toEqual(["192.0.2.5", "192.0.2.6", "2001:db8::", "2001:db8::1"]);
  for (const range of ["127.0.0.0/8", "::/0"]) expect(() => expandTargets([range], [443])).toThrow("limit is 65536");
  for (const range of ["10/8", "127.0.0.1/33", "https://a.example.com"])
    expect(() => expandTargets([range], [443])).toThrow("CIDR");
  expect(parsePorts("443, 8443-8444")).toEqual([443, 8443, 8444]);
  for (const ports of ["", "0", "9-1", "70000"]) expect(() => parsePorts(ports)).toThrow("not a port");
  expect(() => readTargetsFile(Buffer.from("a.example.com\nmy hosts"), "t")).toThrow("t, line 2");
});
