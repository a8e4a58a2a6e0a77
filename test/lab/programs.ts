import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, renameSync, rmSync } from "node:fs";
import { homedir, tmpdir, userInfo } from "node:os";
import { delimiter, dirname, join, resolve } from "node:path";
import { codeOf, messageOf } from "../../lib/runtime/errors.js";
import { privateApt } from "./apt.js";

interface Bundle {
  readonly packages: readonly string[];
  readonly programs: readonly string[];
  readonly brew: string;
  /** Prefer Debian sid's newer build, if the first program runs here with these arguments. */
  readonly sid?: readonly string[];
  /** Unpacked when first asked for, not before every test run. */
  readonly onDemand?: boolean;
}

/** Each is unpacked into a folder of its own. A new server is one more line. */
export const BUNDLES: Record<string, Bundle> = {
  pebble: { packages: ["pebble"], programs: ["pebble"], brew: "pebble", sid: ["-version"] },
  bind: { packages: ["bind9", "bind9-dnsutils"], programs: ["named", "nsupdate", "dig"], brew: "bind" },
  openssh: {
    packages: ["openssh-server", "openssh-client", "openssh-sftp-server", "libnss-wrapper"],
    programs: ["sshd", "ssh", "ssh-keygen", "ssh-agent", "ssh-add", "sftp", "sftp-server"],
    brew: "openssh",
  },
  nginx: { packages: ["nginx"], programs: ["nginx"], brew: "nginx" },
  haproxy: { packages: ["haproxy"], programs: ["haproxy"], brew: "haproxy" },
  powerdns: {
    packages: ["pdns-server", "pdns-backend-sqlite3"],
    programs: ["pdns_server"],
    brew: "pdns",
    onDemand: true,
  },
  busybox: { packages: ["busybox"], programs: ["busybox"], brew: "busybox" },
  // Its usr/bin/chromium only runs the system's copy.
  chromium: {
    packages: ["chromium", "fonts-inter", "fonts-dejavu-core"],
    programs: ["../lib/chromium/chromium"],
    brew: "chromium",
    onDemand: true,
  },
  lego: { packages: ["lego"], programs: ["lego"], brew: "lego", sid: ["--version"], onDemand: true },
  // Its usr/bin/acme.sh only runs the system's copy of this script.
  "acme.sh": {
    packages: ["acme.sh"],
    programs: ["../share/acme.sh/acme.sh"],
    brew: "acme.sh",
    sid: ["--version"],
    onDemand: true,
  },
};

const PROGRAM_FOLDERS = ["usr/sbin", "usr/bin", "sbin", "bin", "usr/lib/openssh", "usr/libexec"];

export interface Program {
  readonly path: string;
  /** To add to the environment: where its libraries are. */
  readonly env: Record<string, string>;
  /** The unpacked tree, unless the program is the system's. */
  readonly root?: string;
}

function cacheFolder() {
  const { CERTWHEEL_LAB_CACHE, XDG_CACHE_HOME } = process.env;
  const home = existsSync(homedir()) ? join(homedir(), ".cache") : join(tmpdir(), `cache-${userInfo().uid}`);
  const release = existsSync("/etc/os-release") ? readFileSync("/etc/os-release", "utf8") : "";
  const system = /^VERSION_CODENAME="?(\w+)/m.exec(release)?.[1] ?? process.platform;
  return resolve(CERTWHEEL_LAB_CACHE || join(XDG_CACHE_HOME || home, "certwheel-lab"), `${system}-${process.arch}`);
}

const firstExisting = (folders: string[], name: string) => folders.map((each) => join(each, name)).find(existsSync);

function inTree(root: string, name: string): Program | undefined {
  const path = firstExisting(
    PROGRAM_FOLDERS.map((folder) => join(root, folder)),
    name,
  );
  const libraries = [join(root, "usr/lib"), join(root, "lib")]
    .filter(existsSync)
    .flatMap((lib) => readdirSync(lib).flatMap((entry) => (entry.includes("-linux-") ? [join(lib, entry)] : [])));
  const env: Program["env"] = libraries.length > 0 ? { LD_LIBRARY_PATH: libraries.join(delimiter) } : {};
  return path === undefined ? undefined : { path, env, root };
}

export function onSystem(name: string): Program | undefined {
  const folders = [...(process.env.PATH ?? "").split(delimiter), ...PROGRAM_FOLDERS.map((folder) => `/${folder}`)];
  const path = firstExisting(folders, name);
  return path === undefined ? undefined : { path: resolve(path), env: {} };
}

async function download(apt: ReturnType<typeof privateApt>, { packages, programs, sid }: Bundle) {
  if (sid && process.env.CERTWHEEL_LAB_SID !== "0") {
    try {
      const tree = await apt.fromSid(packages);
      const found = inTree(tree, programs[0]);
      if (found && spawnSync(found.path, sid).status === 0) return tree;
      throw new Error("Debian sid's build does not run here");
    } catch (error) {
      console.error(`Using the distribution's own ${programs[0]}: ${messageOf(error)}`);
    }
  }
  return apt.fromDistribution(packages);
}

/** Unpacks the bundles that the cache lacks. Does nothing where there is no apt. */
export async function unpackPrograms(names = Object.keys(BUNDLES).filter((name) => !BUNDLES[name].onDemand)) {
  const cache = cacheFolder();
  const missing = names.filter((name) => !existsSync(join(cache, name)));
  if (missing.length === 0 || !onSystem("apt-get") || !onSystem("dpkg")) return;
  console.error(`Unpacking ${missing.join(", ")} into ${dirname(cache)}...`);
  mkdirSync(cache, { recursive: true });
  const work = mkdtempSync(join(cache, ".unpacking-"));
  const failures: string[] = [];
  try {
    const apt = privateApt(work);
    for (const name of missing) {
      try {
        // A rename is all or nothing, so of two racing processes one wins and both see a whole tree.
        if (!existsSync(join(cache, name))) renameSync(await download(apt, BUNDLES[name]), join(cache, name));
      } catch (error) {
        if (codeOf(error) !== "ENOTEMPTY") failures.push(`Could not unpack ${name}: ${messageOf(error)}`);
      }
    }
  } finally {
    rmSync(work, { recursive: true, force: true });
  }
  if (failures.length > 0) throw new Error(failures.join("\n"));
}

/** The unpacked program, else the one on PATH. */
export async function program(name: string): Promise<Program> {
  const [key, bundle] = Object.entries(BUNDLES).find(([, { programs }]) => programs.includes(name)) ?? [];
  if (!key || !bundle) throw new Error(`${name} is in no bundle of test/lab/programs.ts`);
  const failure = await unpackPrograms([key]).catch(messageOf);
  const found = inTree(join(cacheFolder(), key), name) ?? onSystem(name);
  if (found) return found;
  const install = process.platform === "darwin" ? `brew install ${bundle.brew}` : bundle.packages.join(", ");
  throw new Error(`The lab needs ${name} on PATH. Install it (${install}).${failure ? `\n${failure}` : ""}`);
}
