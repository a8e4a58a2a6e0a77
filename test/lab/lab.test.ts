import { execSync, spawn } from "node:child_process";
import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, expect, it } from "vitest";
import { runProgram } from "./daemon.js";
import { startHaproxy } from "./haproxy.js";
import { startLab } from "./lab.js";
import { program } from "./programs.js";
import { writeSelfSigned } from "./self-signed.js";
import { served } from "./tls-client.js";

const dir = mkdtempSync(join(tmpdir(), "lab test-"));
const patiently = { timeout: 30_000 };
const name = "web1.example.com";
let lab;

beforeAll(async () => {
  lab = await startLab({ dir, hosts: [name], bind: { zones: ["sub.example.com"] } });
});
afterAll(async () => {
  await lab?.stop();
  rmSync(dir, { recursive: true, force: true });
});

async function ssh(command) {
  const { knownHostsPath, privateKeyPath, port, username } = lab.sshd;
  const options = ["BatchMode=yes", "IdentitiesOnly=yes", `UserKnownHostsFile="${knownHostsPath}"`];
  const login = ["-F", "none", "-i", privateKeyPath, "-p", `${port}`, `${username}@127.0.0.1`];
  return runProgram(await program("ssh"), [...options.flatMap((option) => ["-o", option]), ...login, command]);
}

it("serves records that were added at run time, through a delegation", async () => {
  await lab.bind.update([`add ${name}.acme.example.net 1 TXT "a b"`, 'add x.sub.example.com 1 TXT "c"']);
  expect(await lab.bind.txt(`_acme-challenge.${name}`)).toEqual(["a b"]);
  expect(await lab.bind.allTxt("sub.example.com")).toEqual([{ name: "x.sub.example.com", value: "c" }]);
  await lab.bind.update(`delete ${name}.acme.example.net TXT`);
  expect(await lab.bind.allTxt()).toEqual([]);
});

it("serves a new pair once nginx is reloaded over SSH", async () => {
  const site = lab.nginx.site(name);
  await writeSelfSigned(name, site);
  await ssh(`${site.check} && ${site.reload}`);
  const { fingerprint256 } = new X509Certificate(readFileSync(site.certPath));
  await expect
    .poll(() => lab.served(name), patiently)
    .toMatchObject({ fingerprint: fingerprint256, authorized: false });
});

it("serves a new combined file once HAProxy is reloaded over SSH", async ({ onTestFinished }) => {
  const haproxy = await startHaproxy({ dir: join(dir, "haproxy"), sites: [{ name }] });
  onTestFinished(haproxy.stop);
  const site = haproxy.site(name);
  const pair = { certPath: join(dir, "new.pem"), keyPath: join(dir, "new.key") };
  await writeSelfSigned(name, pair);
  const pem = readFileSync(pair.certPath, "utf8");
  writeFileSync(site.certPath, pem + readFileSync(pair.keyPath, "utf8"));
  await ssh(`${site.check} && ${site.reload}`);
  await expect.poll(() => served(site.verifyAddress, name, pem), patiently).toMatchObject({ authorized: true });
});

it("restarts sshd with a new host key", async () => {
  const before = lab.sshd.hostKey;
  await lab.sshd.restart({ newHostKey: true });
  expect(lab.sshd.hostKey).not.toBe(before);
  expect(await ssh("echo in")).toBe("in\n");
});

it.each(["SIGTERM", "SIGKILL"] as const)("leaves no server behind after %s", async (signal) => {
  const home = join(dir, signal);
  const child = spawn(process.execPath, ["--import", "tsx", "test/lab/main.ts", "--dir", home], { stdio: "ignore" });
  const processes = () =>
    execSync("ps -A -ww -o pgid= -o stat= -o args=", { encoding: "utf8" })
      .split("\n")
      .map((line) => ({ line, group: Number.parseInt(line, 10), zombie: /^\s*\d+ Z/.test(line) }));
  let groups: number[] = [];
  try {
    await expect.poll(() => existsSync(join(home, "inventory.csv")), patiently).toBe(true);
    groups = processes().flatMap(({ line, group }) => (line.includes("keeper.sh") && line.includes(home) ? group : []));
  } finally {
    child.kill(signal);
  }
  expect(await once(child, "exit")).toEqual(signal === "SIGTERM" ? [0, null] : [null, signal]);
  expect(new Set(groups).size).toBe(4);
  const left = () => processes().filter(({ group, zombie }) => groups.includes(group) && !zombie);
  await expect.poll(left, patiently).toEqual([]);
});
