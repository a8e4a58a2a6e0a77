import { execFile } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { once } from "../../lib/runtime/memo.js";

const run = promisify(execFile);
const KEYRING = "/usr/share/keyrings/debian-archive-keyring.gpg";

// Another C library would not match the system's loader.
const NEVER_UNPACKED = /^libc6_/;

/** Downloads and unpacks packages with apt's state kept in `work`, so it needs no root and changes nothing else. */
export function privateApt(work: string) {
  // The system's hooks would clean or update the system's own caches.
  const noHooks = join(work, "apt.conf");
  const hooks = ["Pre-Invoke", "Post-Invoke", "Post-Invoke-Success"];
  writeFileSync(noHooks, hooks.map((hook) => `#clear APT::Update::${hook};\n`).join(""));

  async function updated(suite: string, settings: string[], flags: string[] = []) {
    const state = join(work, suite);
    mkdirSync(join(state, "lists/partial"), { recursive: true });
    mkdirSync(join(state, "archives/partial"), { recursive: true });
    const options = [
      `Dir::State::lists=${state}/lists`,
      `Dir::Cache=${state}`,
      "Debug::NoLocking=1",
      "Acquire::Languages=none",
      "Acquire::Retries=2",
      ...settings,
    ].flatMap((setting) => ["-o", setting]);
    const apt = (args: string[], cwd = work) =>
      run("apt-get", ["-c", noHooks, ...options, ...args], { cwd, timeout: 600_000, maxBuffer: 2 ** 26 });
    // One broken third-party source fails the update, yet the packages may well be found.
    await apt(["update", ...flags]).catch((error) => console.error(error.stderr || error.message));
    return apt;
  }

  const distribution = once(() => updated("distribution", []));
  const sid = once(async () => {
    const apt = await distribution();
    const { stdout } = await apt(["indextargets", "--format", "$(ORIGIN)|$(LABEL)|$(REPO_URI)"]);
    const mirror = /^Debian\|Debian\|(.+)$/m.exec(stdout)?.[1];
    if (!mirror) throw new Error("this machine has no Debian mirror");
    const list = join(work, "sid.list");
    writeFileSync(list, `deb ${existsSync(KEYRING) ? `[signed-by=${KEYRING}] ` : ""}${mirror} sid main\n`);
    return updated("sid", [`Dir::Etc::sourcelist=${list}`, "Dir::Etc::sourceparts=-"]);
  });

  async function unpack(download: (archives: string) => Promise<unknown>) {
    const archives = mkdtempSync(join(work, "archives-"));
    const tree = join(archives, "tree");
    mkdirSync(join(archives, "partial"));
    await download(archives);
    for (const file of readdirSync(archives)) {
      if (file.endsWith(".deb") && !NEVER_UNPACKED.test(file)) await run("dpkg", ["-x", join(archives, file), tree]);
    }
    return tree;
  }

  return {
    /** The packages with those of their dependencies that are not installed. Gives the unpacked tree. */
    fromDistribution: (packages: readonly string[]) =>
      unpack(async (archives) => {
        const flags = ["--yes", "--reinstall", "--download-only", "--no-install-recommends"];
        await (await distribution())(["-o", `Dir::Cache::archives=${archives}`, "install", ...flags, ...packages]);
      }),
    /** The packages alone, so this suits only scripts and programs that need no more than the C library. */
    fromSid: (packages: readonly string[]) =>
      unpack(async (archives) => (await sid())(["download", ...packages], archives)),
  };
}
