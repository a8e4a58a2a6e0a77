import * as fs from "node:fs";
import { connect, createServer, type Socket } from "node:net";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { startHaproxy } from "../../lab/haproxy.js";
import { startNginx } from "../../lab/nginx.js";
import { startSshd } from "../../lab/sshd.js";
import { createTestCa } from "../../lab/test-ca.js";
import { served } from "../../lab/tls-client.js";
import { deviceContract } from "../contract.js";
import { inspect, rotate, stage } from "../staging.js";
import { keyLogin, sshDriver } from "./connect.js";
import { hostIn, NAME, pairAt, scratchFolder } from "./host.js";

const dir = scratchFolder();
const ca = await createTestCa(dir);
const sshd = await startSshd({ dir });
afterAll(() => sshd.stop());
const open = async (settings, address = sshd.address) => (await sshDriver())(address, keyLogin(sshd), settings);

async function ownSshd(...config: string[]) {
  const server = await startSshd({ dir, config });
  onTestFinished(() => server.stop());
  return server;
}

/** Stands between client and sshd, to drop connections. */
async function relay({ turnAway = 0 } = {}) {
  const sockets = new Set<Socket>();
  let seen = 0;
  const server = createServer((client) => {
    if (seen++ < turnAway) return void client.destroy();
    const upstream = connect(sshd.port, "127.0.0.1");
    for (const socket of [client, upstream]) {
      sockets.add(socket.on("error", () => {}).on("close", () => sockets.delete(socket)));
    }
    client.pipe(upstream).pipe(client);
  });
  await new Promise<void>((resolve) => server.listen(0, "127.0.0.1", resolve));
  onTestFinished(() => void server.close());
  const drop = () => {
    for (const socket of sockets) socket.destroy();
  };
  return { address: `127.0.0.1:${Object(server.address()).port}`, drop, sockets };
}

/** HAProxy drops a reload signal that comes while it is still busy with the last. */
function untilLoaded(reload: string, configPath: string) {
  const loads = `$(grep -cE 'Loading success|New worker #' '${join(configPath, "../haproxy.log")}')`;
  return `before=${loads}; ${reload}; while [ ${loads} = $before ]; do sleep 0.02; done`;
}

describe.each([
  ["nginx", startNginx, ["ec256", "ec384", "rsa2048"]],
  ["HAProxy's combined file", startHaproxy, ["ec256"]],
] as const)("%s", (_, start, keyTypes) => {
  let server;
  beforeAll(async () => {
    server = await start({ dir: fs.mkdtempSync(join(dir, "server-")), sites: [{ name: NAME }] });
    return () => server.stop();
  });
  const settings = () => {
    const { certPath, keyPath, check, reload } = server.site(NAME);
    const finished = start === startHaproxy ? untilLoaded(reload, server.configPath) : reload;
    return { cert_path: certPath, key_path: keyPath, check, reload: finished };
  };
  const verifyAddress = () => server.site(NAME).verifyAddress;
  deviceContract(() => ({ ca, name: NAME, verifyAddress: verifyAddress(), open: () => open(settings()) }), {
    keyTypes,
  });

  it("serves the old certificate again after a reload that loaded the new one and then failed", async () => {
    const before = (await served(verifyAddress(), NAME)).fingerprint;
    const device = await open({ ...settings(), reload: `${settings().reload}; echo unit failed; false` });
    const { staging, fingerprint } = await stage(device, ca, [NAME]);
    const serving = () =>
      expect.poll(async () => (await served(verifyAddress(), NAME)).fingerprint, { timeout: 15_000 });
    await expect(device.activate(staging)).rejects.toThrow(/unit failed/);
    await serving().toBe(fingerprint);
    await device.rollBack?.(staging);
    await serving().toBe(before);
    expect(fs.statSync(settings().key_path).mode & 0o777).toBe(0o600);
  });
});

it("rotates 40 assets over one connection to an sshd with low limits", async () => {
  const strict = await ownSshd("MaxSessions 2", "MaxStartups 1");
  const openOn = await sshDriver();
  const settings = { cert_path: join(dir, "fleet/{system_name}.pem"), key_path: join(dir, "fleet/{system_name}.key") };
  const names = Array.from({ length: 40 }, (_, index) => `web${index}.example.com`);
  const rotateOne = async (name) => {
    const device = openOn(strict.address, keyLogin(strict), settings, name);
    await inspect(device);
    const { fingerprint } = await rotate(device, ca, [name]);
    await device.close();
    return fingerprint;
  };
  expect(await Promise.all(names.map(rotateOne))).toEqual(
    names.map((name) => pairAt({ cert_path: `${dir}/fleet/${name}.pem`, key_path: `${dir}/fleet/${name}.key` })),
  );
  expect(strict.log().match(/Accepted publickey/g)).toHaveLength(1);
}, 180_000);

it("finishes a switch whose connection drops, and then goes back over a new one", async () => {
  const { dir: host, paths, old } = await hostIn(dir);
  const { address, drop } = await relay();
  const check = `touch ${host}/checking; until [ -e ${host}/go ]; do sleep 0.02; done`;
  const device = await open({ ...paths, check, reload: `echo reloaded >>${host}/log` }, address);
  const { staging } = await stage(device, ca, [NAME]);
  const switching = device.activate(staging);
  await expect.poll(() => fs.existsSync(join(host, "checking")), { timeout: 15_000 }).toBe(true);
  drop();
  await expect(switching).rejects.toThrow(/connection to .* was lost/);
  const goingBack = device.rollBack?.(staging);
  fs.writeFileSync(join(host, "go"), "");
  await goingBack;
  expect(pairAt(paths)).toBe(old);
  expect(fs.readFileSync(join(host, "log"), "utf8")).toBe("reloaded\nreloaded\n");
});

it("tries again when it is turned away, and hangs up with the last device", async () => {
  const { address, sockets } = await relay({ turnAway: 2 });
  const device = await open((await hostIn(dir)).paths, address);
  await inspect(device);
  expect(sockets.size).toBe(2);
  await device.close();
  await expect.poll(() => sockets.size).toBe(0);
});

it("is not held up by a reload that reads its input and leaves a daemon", async () => {
  const { dir: host, paths } = await hostIn(dir);
  const device = await open({ ...paths, reload: `cat; sleep 600 & echo $! >${host}/pid` });
  const { fingerprint } = await rotate(device, ca, [NAME]);
  expect(process.kill(Number(fs.readFileSync(join(host, "pid"), "utf8")))).toBe(true);
  expect(pairAt(paths)).toBe(fingerprint);
});

it("reads past what a login shell prints, and explains one that runs nothing", async () => {
  const { paths } = await hostIn(dir);
  const chatty = await ownSshd("ForceCommand printf Welcome; $SSH_ORIGINAL_COMMAND");
  const device = (await sshDriver())(chatty.address, keyLogin(chatty), paths);
  expect((await rotate(device, ca, [NAME])).fingerprint).toBe(pairAt(paths));
  const closed = await ownSshd("ForceCommand echo This account is not available");
  await expect(inspect((await sshDriver())(closed.address, keyLogin(closed), paths))).rejects.toThrow(
    "the host did not run the script: This account is not available",
  );
});

it("goes through sudo -n only when told to, and explains its refusal", async () => {
  const { dir: host, paths } = await hostIn(dir);
  const standIn = `#!/bin/sh
[ "$1" = -n ] && [ -e ${host}/allowed ] || { echo "sudo: a password is required" >&2; exit 1; }
shift; exec "$@"`;
  fs.writeFileSync(join(host, "sudo"), standIn, { mode: 0o755 });
  const server = await ownSshd(`SetEnv PATH=${host}:/usr/bin:/bin`);
  const openOn = await sshDriver();
  const device = (sudo) => openOn(server.address, keyLogin(server), { ...paths, sudo });
  await inspect(device(false));
  await expect(inspect(device(true))).rejects.toMatchObject({ fix: expect.stringContaining("NOPASSWD") });
  fs.writeFileSync(join(host, "allowed"), "");
  expect((await rotate(device(true), ca, [NAME])).fingerprint).toBe(pairAt(paths));
});
