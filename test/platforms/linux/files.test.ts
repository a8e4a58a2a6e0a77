import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { userInfo } from "node:os";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { layoutOf } from "../../../lib/platforms/linux/layout.js";
import { sshSettings } from "../../../lib/platforms/linux/settings.js";
import { readCsr } from "../../../lib/x509/csr.js";
import { createTestCa } from "../../lab/test-ca.js";
import { inspect, newStaging, rotate, stage } from "../staging.js";
import { hostIn, localDevice, NAME, pairAt, scratchFolder, writePair } from "./host.js";

const scratch = scratchFolder();
const ca = await createTestCa(scratch);
const isRoot = userInfo().uid === 0;
const read = (path) => fs.readFileSync(path, "utf8");
const rights = (path) => ({
  mode: fs.statSync(path).mode & 0o777,
  uid: fs.statSync(path).uid,
  gid: fs.statSync(path).gid,
});
const tree = (dir) => execFileSync("find", [dir], { encoding: "utf8" }).trim().split("\n").sort();
const keyFiles = (dir) => tree(dir).filter((path) => fs.lstatSync(path).isFile() && read(path).includes("PRIVATE KEY"));
const failures = async (device) => (await inspect(device)).filter(({ status }) => status === "fail");
const stranger = isRoot ? { uid: 4321, gid: 4322 } : { uid: userInfo().uid, gid: userInfo().gid };

describe("owners and modes", () => {
  it("carry over, with the key staying below its own folder", async () => {
    const { dir, paths } = await hostIn(scratch, "certs/a.pem", "private/a.key");
    fs.chownSync(paths.key_path, stranger.uid, stranger.gid);
    fs.chmodSync(paths.key_path, 0o440);
    fs.chmodSync(paths.cert_path, 0o664);
    const before = Object.values(paths).map(rights);
    for (const _ of [1, 2]) {
      expect((await rotate(localDevice(paths), ca, [NAME])).fingerprint).toBe(pairAt(paths));
      expect(Object.values(paths).map(rights)).toEqual(before);
    }
    expect(keyFiles(join(dir, "certs"))).toEqual([]);
  });

  it("carry over for an account that is not root, even a key that it may only read", async () => {
    const { dir, paths } = await hostIn(scratch);
    for (const path of [dir, ...Object.values(paths)]) fs.chownSync(path, stranger.uid, isRoot ? stranger.uid : -1);
    fs.chmodSync(paths.key_path, 0o400);
    const before = rights(paths.key_path);
    const device = localDevice(paths, { uid: isRoot ? stranger.uid : undefined });
    expect((await rotate(device, ca, [NAME])).fingerprint).toBe(pairAt(paths));
    expect(rights(paths.key_path)).toEqual(before);
  });

  it("come from the profile for new files", async () => {
    const paths = { cert_path: join(scratch, "new/deep/c.pem"), key_path: join(scratch, "new/deep/k.pem") };
    await rotate(localDevice({ ...paths, owner: `${stranger.uid}:${stranger.gid}`, key_mode: "640" }), ca, [NAME]);
    expect(rights(paths.key_path)).toEqual({ mode: 0o640, ...stranger });
    expect(rights(paths.cert_path)).toEqual({ mode: 0o644, ...stranger });
    expect(rights(join(scratch, "new/deep")).mode).toBe(0o755);
  });

  it("do not open a key to everyone because an empty placeholder was", async () => {
    const { paths } = await hostIn(scratch);
    fs.writeFileSync(paths.key_path, "");
    fs.chmodSync(paths.key_path, 0o644);
    await rotate(localDevice(paths), ca, [NAME]);
    expect(rights(paths.key_path).mode).toBe(0o640);
  });
});

describe("the key", () => {
  it("is private whatever the umask, and is never printed, even by a failing command", async () => {
    const { dir, paths } = await hostIn(scratch);
    const printed: string[] = [];
    const check = 'cat "$CERTWHEEL_KEY_PATH"; echo "bad key"; false';
    const device = localDevice({ ...paths, check }, { printed, edit: (text) => `umask 0\n${text}` });
    const { staging } = await stage(device, ca, [NAME]);
    expect(keyFiles(dir).map((path) => rights(path).mode)).toEqual([0o600, 0o600]);
    await expect(device.activate(staging)).rejects.toThrow(/bad key/);
    const body = read(paths.key_path).match(/^[^-\n]+$/gm) ?? [];
    expect(body.length).toBeGreaterThan(1);
    expect(body.filter((line) => printed.join("").includes(line))).toEqual([]);
  });

  it("gets a CSR with no CN when no name fits one", async () => {
    const name = `${"a".repeat(60)}.example.com`;
    const pem = await localDevice((await hostIn(scratch)).paths).createRequest(newStaging([name]));
    expect(await readCsr(pem)).toMatchObject({ commonName: undefined, names: [name] });
  });
});

describe("layouts", () => {
  it("takes odd characters in paths as text", async () => {
    const { dir, paths, old } = await hostIn(scratch, `it's a "dir"/-$(touch x) *.pem`, "é\\n;`id`[a]/-k &.key ");
    const device = localDevice(paths);
    const { staging } = await stage(device, ca, [NAME]);
    await device.activate(staging);
    await device.rollBack(staging);
    expect(pairAt(paths)).toBe(old);
    expect((await rotate(device, ca, [NAME])).fingerprint).toBe(pairAt(paths));
    expect(fs.readdirSync(dir)).toHaveLength(2);
  });

  it("writes Ottr's four files, and runs its hooks in name order around the switch", async () => {
    const dir = fs.mkdtempSync(join(scratch, "ottr-"));
    const ottr = layoutOf(sshSettings.parse({}), { system_name: NAME, common_name: NAME });
    for (const hook of ["pre/20.sh", "pre/10.sh", "post/b.sh", "post/a.sh", "post/c.txt"]) {
      const path = join(dir, "hooks", hook);
      fs.mkdirSync(join(path, ".."), { recursive: true });
      const body = `#!/bin/sh\ncat; echo ${hook} $(test -e "$CERTWHEEL_CERT_PATH" && echo live) >>${dir}/log`;
      fs.writeFileSync(path, body, { mode: hook.includes("0") ? 0o755 : 0o644 });
    }
    const device = localDevice({}, { edit: (text) => text.replaceAll("'/opt/otter/", `'${dir}/`) });
    const { chain, fingerprint } = await rotate(device, ca, [NAME]);
    const at = (path) => path.replace("/opt/otter", dir);
    expect(read(join(dir, "log"))).toBe("pre/10.sh\npre/20.sh\npost/a.sh live\npost/b.sh live\n");
    expect(pairAt({ cert_path: at(ottr.cert_path), key_path: at(ottr.key_path) })).toBe(fingerprint);
    expect([ottr.cert_path, ottr.leaf_path, ottr.ca_path].map(at).map(read)).toEqual([
      chain.pem,
      chain.leaf.toString(),
      ca.intermediatePem,
    ]);
  });

  it("leaves the files behind another tool's links alone, and as private as their folder made them", async () => {
    const { dir, paths: archive, old } = await hostIn(scratch, "archive/cert1.pem", "archive/key1.pem");
    fs.chmodSync(join(dir, "archive"), 0o700);
    fs.chmodSync(archive.key_path, 0o644);
    const paths = { cert_path: join(dir, "cert.pem"), key_path: join(dir, "key.pem") };
    fs.symlinkSync("archive/cert1.pem", paths.cert_path);
    fs.symlinkSync("archive/key1.pem", paths.key_path);
    const device = localDevice(paths);
    expect(await inspect(device)).toContainEqual(expect.objectContaining({ fix: expect.stringMatching(/certbot/) }));
    for (const _ of [1, 2]) expect((await rotate(device, ca, [NAME])).fingerprint).toBe(pairAt(paths));
    expect(rights(paths.key_path).mode).toBe(0o640);
    expect(pairAt(archive)).toBe(old);
  });

  it.each(["replaced", "written through"])("goes back to a pair that an operator has %s", async (how) => {
    const { paths } = await hostIn(scratch);
    const device = localDevice(paths);
    await rotate(device, ca, [NAME]);
    if (how === "replaced") for (const path of Object.values(paths)) fs.rmSync(path);
    const theirs = await writePair(paths);
    const { staging, fingerprint } = await stage(device, ca, [NAME]);
    await device.activate(staging);
    expect(pairAt(paths)).toBe(fingerprint);
    await device.rollBack(staging);
    expect(pairAt(paths)).toBe(theirs);
  });

  it("goes back after a reload has turned one link into a plain file", async () => {
    const { paths, old } = await hostIn(scratch);
    const key = '"$CERTWHEEL_KEY_PATH"';
    const device = localDevice({ ...paths, reload: `cp ${key} ${key}.new && mv ${key}.new ${key}` });
    const { staging } = await stage(device, ca, [NAME]);
    await device.activate(staging);
    await device.activate(staging);
    await device.rollBack(staging);
    expect(pairAt(paths)).toBe(old);
  });

  it("keeps the live and the previous pair, a neighbour's, and whatever it did not make", async () => {
    const { dir, paths } = await hostIn(scratch, "certs/a.pem", "keys/a.key");
    const neighbour = { cert_path: join(dir, "certs/b.pem"), key_path: join(dir, "keys/b.key") };
    const device = localDevice(paths);
    const other = await rotate(localDevice(neighbour, { name: "b.example.com" }), ca, ["b.example.com"]);
    await rotate(device, ca, [NAME]);
    const store = join(dir, "certs/.certwheel/a.pem");
    fs.mkdirSync(join(store, "20200101-000000-mine"));
    await stage(device, ca, [NAME]);
    const previous = await rotate(device, ca, [NAME]);
    await rotate(device, ca, [NAME]);
    await device.discard(previous.staging);
    expect(new Set(keyFiles(join(dir, "keys/.certwheel/a.key")).map(read)).size).toBe(2);
    expect(fs.existsSync(join(store, "20200101-000000-mine"))).toBe(true);
    expect(pairAt(neighbour)).toBe(other.fingerprint);
    execFileSync("sh", ["-c", "cp -P previous new/current && mv -f new/current ."], { cwd: store });
    expect(pairAt(paths)).toBe(previous.fingerprint);
  });
});

describe("a host with no pair yet", () => {
  const emptyHost = () => {
    const dir = fs.mkdtempSync(join(scratch, "empty-"));
    return { dir, paths: { cert_path: join(dir, "c.pem"), key_path: join(dir, "k.pem") } };
  };

  it("loses the new files again if they fail the check", async () => {
    const { dir, paths } = emptyHost();
    const device = localDevice({ ...paths, check: "false" });
    const { staging, chain, fingerprint } = await stage(device, ca, [NAME]);
    await expect(device.activate(staging)).rejects.toThrow(/check command exited with status 1/);
    await device.rollBack(staging);
    expect(fs.readdirSync(dir)).toEqual([".certwheel"]);
    await localDevice(paths).install(staging, chain);
    await localDevice(paths).activate(staging);
    expect(pairAt(paths)).toBe(fingerprint);
  });

  it("keeps them, with a warning, once a service may have loaded them", async () => {
    const { paths } = emptyHost();
    const device = localDevice({ ...paths, reload: "false" });
    const { staging, fingerprint } = await stage(device, ca, [NAME]);
    await expect(device.activate(staging)).rejects.toThrow(/reload/);
    await device.rollBack(staging);
    await device.discard(staging);
    expect(pairAt(paths)).toBe(fingerprint);
    expect(staging.warnings).toEqual([expect.stringMatching(/no earlier pair/)]);
  });
});

describe("inspection", () => {
  it("changes nothing, and warns of a pair that does not match", async () => {
    const { dir, paths } = await hostIn(scratch);
    fs.copyFileSync((await hostIn(scratch)).paths.key_path, paths.key_path);
    const before = tree(dir);
    expect(await inspect(localDevice(paths))).toContainEqual(
      expect.objectContaining({ check: "pair", status: "warn" }),
    );
    expect(tree(dir)).toEqual(before);
  });

  it("names a folder that the account cannot write", async () => {
    const dir = join(scratch, "read-only");
    fs.mkdirSync(dir, { mode: 0o555 });
    const device = localDevice({ cert_path: join(dir, "sub/c.pem") }, { uid: isRoot ? stranger.uid : undefined });
    expect(await failures(device)).toMatchObject([
      { message: `cannot make files in ${dir}`, fix: expect.stringContaining("sudo") },
    ]);
  });

  it("names a missing openssl", async () => {
    const device = localDevice((await hostIn(scratch)).paths, { env: { PATH: scratch } });
    expect(await failures(device)).toMatchObject([{ message: "the host has no working openssl" }]);
  });

  it("refuses a folder as a path, and to add a key to a public certificate file", async () => {
    const { dir, paths } = await hostIn(scratch);
    expect(await failures(localDevice({ cert_path: dir }))).toMatchObject([{ message: `${dir} is not a file` }]);
    const forgetful = localDevice({ cert_path: paths.cert_path });
    await expect(forgetful.createRequest(newStaging([NAME]))).rejects.toThrow(/holds no private key/);
  });

  it("refuses the paths of another asset", async () => {
    const { dir, paths } = await hostIn(scratch);
    await rotate(localDevice(paths), ca, [NAME]);
    const other = { name: "other.example.com" };
    expect((await failures(localDevice(paths, other)))[0].message).toContain(`of the asset ${NAME}`);
    const sameKey = localDevice({ ...paths, cert_path: join(dir, "other.pem") }, other);
    expect((await failures(sameKey))[0].message).toContain("key of another certificate");
  });
});
