import { execFileSync, spawnSync } from "node:child_process";
import * as fs from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { program } from "../../lab/programs.js";
import { createTestCa } from "../../lab/test-ca.js";
import { inspect, rotate, stage } from "../staging.js";
import { hostIn, localDevice, NAME, pairAt, scratchFolder } from "./host.js";

const scratch = scratchFolder();
const ca = await createTestCa(scratch);
const read = (path) => fs.readFileSync(path, "utf8");
const which = (name) => execFileSync("sh", ["-c", `which ${name}`], { encoding: "utf8" }).trim();
const isRunning = (pid) => /^\s*[^Z\s]/.test(spawnSync("ps", ["-o", "stat=", "-p", pid], { encoding: "utf8" }).stdout);
const TOOLS = "cat chmod chown cp cut id ln mkdir mv readlink rm sleep stat sync tail".split(" ");

describe.each(["busybox", "dash", "bash"])("under %s, with only its tools and openssl", (shell) => {
  it("inspects, switches, goes back, kills what hangs and cleans up", async () => {
    const bin = fs.mkdtempSync(join(scratch, "bin-"));
    const busybox = shell === "busybox" ? await program("busybox") : undefined;
    for (const tool of TOOLS) fs.symlinkSync(busybox?.path ?? which(tool), join(bin, tool));
    fs.symlinkSync(busybox?.path ?? which(shell), join(bin, "sh"));
    fs.symlinkSync(which("openssl"), join(bin, "openssl"));
    const printed: string[] = [];
    const options = { command: [join(bin, "sh")], env: { ...busybox?.env, PATH: bin }, printed };
    const { dir, paths, old } = await hostIn(scratch, "certs/c.pem", "keys/k.pem");
    fs.chmodSync(paths.key_path, 0o640);
    const device = localDevice({ ...paths, ca_path: join(dir, "ca.pem"), check: "true", reload: "true" }, options);
    expect((await inspect(device)).filter(({ status }) => status !== "ok")).toEqual([]);

    const { staging, fingerprint } = await stage(device, ca, [NAME]);
    await device.activate(staging);
    expect(pairAt(paths)).toBe(fingerprint);
    await device.rollBack(staging);
    expect(pairAt(paths)).toBe(old);
    expect(fs.readdirSync(dir).sort()).toEqual([".certwheel", "certs", "keys"]);
    for (const _ of [1, 2]) expect((await rotate(device, ca, [NAME])).fingerprint).toBe(pairAt(paths));
    expect(fs.statSync(paths.key_path).mode & 0o777).toBe(0o640);
    expect(
      printed
        .join("")
        .replace(/^certwheel:.*$/gm, "")
        .trim(),
    ).toBe("");

    const reload = `echo waiting; sleep 600 & echo $! >${dir}/pid; wait`;
    const hanging = localDevice({ ...paths, reload, command_timeout_seconds: 1 }, options);
    await expect(rotate(hanging, ca, [NAME])).rejects.toThrow(
      "the reload command ran out of time and was killed: waiting",
    );
    await expect.poll(() => isRunning(read(join(dir, "pid")).trim())).toBe(false);
  });
});

describe("killed before each link and rename", { timeout: 180_000 }, () => {
  const bin = fs.mkdtempSync(join(scratch, "bin-"));
  const countdown = join(bin, "countdown");
  for (const tool of ["mv", "ln"]) {
    const body = `#!/bin/sh
read -r left <${countdown}
[ "$left" -gt 0 ] || { kill -KILL $PPID; exit 1; }
echo $((left - 1)) >${countdown}
exec ${which(tool)} "$@"`;
    fs.writeFileSync(join(bin, tool), body, { mode: 0o755 });
  }
  /** Whether the step was killed, or ran out of points to be killed at. */
  async function killed(paths, step, staging, point) {
    fs.writeFileSync(countdown, `${point}\n`);
    const doomed = localDevice(paths, { env: { PATH: `${bin}:${process.env.PATH}` } });
    const error = await doomed[step](staging).catch((thrown) => thrown);
    if (error) expect(error.message).toMatch(/cut short/);
    return error !== undefined;
  }
  /** Gives what puts the folder back as it is now, hard links included. */
  function snapshot(dir) {
    execFileSync("cp", ["-a", dir, `${dir}.snapshot`]);
    return () => {
      fs.rmSync(dir, { recursive: true });
      execFileSync("cp", ["-a", `${dir}.snapshot`, dir]);
    };
  }

  it.each(["rollBack", "activate"])("a switch leaves the old pair, and %s settles it", async (recovery) => {
    const { dir, paths, old } = await hostIn(scratch, "certs/c.pem", "keys/k.pem");
    const device = localDevice(paths);
    const { staging, fingerprint } = await stage(device, ca, [NAME]);
    const restore = snapshot(dir);
    let point = 0;
    for (; ; point++) {
      restore();
      if (!(await killed(paths, "activate", staging, point))) break;
      expect(pairAt(paths)).toBe(old);
      if (recovery === "activate") {
        await device.activate(staging);
        expect(pairAt(paths)).toBe(fingerprint);
      }
      await device.rollBack(staging);
      expect(pairAt(paths)).toBe(old);
    }
    expect(point).toBeGreaterThan(10);
  });

  it("a rollback leaves a matching pair, and the next one finishes it", async () => {
    const { dir, paths, old } = await hostIn(scratch);
    const device = localDevice(paths);
    const { staging, fingerprint } = await stage(device, ca, [NAME]);
    await device.activate(staging);
    const key = read(paths.key_path);
    fs.rmSync(paths.key_path);
    fs.writeFileSync(paths.key_path, key);
    const restore = snapshot(dir);
    let point = 0;
    for (; ; point++) {
      restore();
      if (!(await killed(paths, "rollBack", staging, point))) break;
      expect(pairAt(paths)).toBe(fingerprint);
      await device.rollBack(staging);
      expect(pairAt(paths)).toBe(old);
    }
    expect(point).toBeGreaterThan(5);
  });
});

describe("a command that is delivered badly", () => {
  it("does nothing if it arrives cut short", async () => {
    const { paths, old } = await hostIn(scratch);
    const { staging } = await stage(localDevice(paths), ca, [NAME]);
    const cut = localDevice(paths, { edit: (text) => text.slice(0, -2) });
    await expect(cut.activate(staging)).rejects.toThrow(/did not run the script/);
    expect(pairAt(paths)).toBe(old);
  });

  it("does nothing if it comes late", async () => {
    const { paths, old } = await hostIn(scratch);
    const device = localDevice(paths);
    const { staging } = await stage(device, ca, [NAME]);
    await device.activate(staging);
    await device.rollBack(staging);
    await expect(device.activate(staging)).rejects.toThrow(/was rolled back/);
    expect(pairAt(paths)).toBe(old);

    const done = await rotate(device, ca, [NAME]);
    const next = await stage(device, ca, [NAME]);
    for (const step of ["activate", "rollBack", "cleanUp", "discard"]) await device[step](done.staging);
    expect(pairAt(paths)).toBe(done.fingerprint);
    await device.activate(next.staging);
    await expect(device.activate(done.staging)).rejects.toThrow(/not switched in/);
    expect(pairAt(paths)).toBe(next.fingerprint);
  });

  it("waits its turn if it comes several times at once", async () => {
    const { dir, paths, old } = await hostIn(scratch);
    const device = localDevice({ ...paths, reload: `mkdir ${dir}/busy && sleep 0.05 && rmdir ${dir}/busy` });
    const { staging, fingerprint } = await stage(device, ca, [NAME]);
    await Promise.all([1, 2, 3, 4, 5].map(() => device.activate(staging)));
    expect(pairAt(paths)).toBe(fingerprint);
    await device.rollBack(staging);
    expect(pairAt(paths)).toBe(old);
  });
});

describe("the operator's commands", () => {
  async function logged(failing: string) {
    const { dir, paths, old } = await hostIn(scratch);
    const command = (name) =>
      `echo ${name} >>${dir}/log${name === failing ? "; seq 5000; echo broken >&2; exit 3" : ""}`;
    for (const name of ["pre", "post"]) {
      fs.mkdirSync(join(dir, name));
      fs.writeFileSync(join(dir, name, "1.sh"), command(name));
    }
    const hooks = { pre_hooks: join(dir, "pre"), post_hooks: join(dir, "post") };
    const device = localDevice({ ...paths, ...hooks, check: command("check"), reload: command("reload") });
    return { device, paths, old, log: () => read(join(dir, "log")).trim().replaceAll("\n", " ") };
  }

  it.each([
    ["pre", "pre post", 0],
    ["check", "pre check check post", 1],
    ["reload", "pre check reload check reload post", 1],
    ["post", "pre check reload post pre check reload post", 1],
  ])("a failing %s shows its last lines, and going back only warns", async (failing, ran, warnings) => {
    const { device, paths, old, log } = await logged(failing);
    const { staging } = await stage(device, ca, [NAME]);
    const error = await device.activate(staging).catch((thrown) => thrown);
    expect(error.message).toMatch(new RegExp(`${failing}.* exited with status 3: [\\d\\n]{1,100}5000\\nbroken$`));
    expect(error.fix).toContain(failing);
    await device.rollBack(staging);
    expect(pairAt(paths)).toBe(old);
    expect(log()).toBe(ran);
    expect(staging.warnings).toHaveLength(warnings);
  });
});
