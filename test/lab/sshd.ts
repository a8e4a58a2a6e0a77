import { copyFileSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { userInfo } from "node:os";
import { delimiter, join, resolve } from "node:path";
import { runProgram, startDaemon } from "./daemon.js";
import { NO_SYSTEM_ROOTS } from "./openssl.js";
import { freePort } from "./ports.js";
import { type Program, program } from "./programs.js";

export interface SshdOptions {
  readonly dir: string;
  /** Lines of sshd_config. They come first, so they win. */
  readonly config?: readonly string[];
  /** Further 127.x addresses to listen on, at the same port. */
  readonly hosts?: readonly string[];
}

export type Sshd = Awaited<ReturnType<typeof startSshd>>;

/** Gives sshd a user list of its own: the machine may have no `sshd` user, and ours may be locked or have no shell. */
function privateUsers(sshd: Program, home: string): Record<string, string> {
  const libraries = sshd.env.LD_LIBRARY_PATH?.split(delimiter) ?? [];
  const wrapper = libraries.map((folder) => join(folder, "libnss_wrapper.so")).find(existsSync);
  if (!wrapper) return {};
  const { username, uid, gid } = userInfo();
  const [passwd, group, shadow] = ["passwd", "group", "shadow"].map((name) => join(home, name));
  writeFileSync(passwd, `${username}:*:${uid}:${gid}::${home}:/bin/sh\nsshd:*:65533:65533::/:/bin/false\n`);
  writeFileSync(group, `${username}:x:${gid}:\n`);
  writeFileSync(shadow, `${username}:*:::::::\n`);
  return { LD_PRELOAD: wrapper, NSS_WRAPPER_PASSWD: passwd, NSS_WRAPPER_GROUP: group, NSS_WRAPPER_SHADOW: shadow };
}

/** OpenSSH's server, letting the current user in by key. */
export async function startSshd({ dir, config = [], hosts = [] }: SshdOptions) {
  const [sshd, keygen] = [await program("sshd"), await program("ssh-keygen")];
  mkdirSync(dir, { recursive: true });
  const home = mkdtempSync(resolve(dir, "sshd-"));
  const port = await freePort();
  const listening = [...new Set(["127.0.0.1", ...hosts])];
  const privateKeyPath = join(home, "id_ed25519");
  const hostKeyPath = join(home, "host_key");
  const authorizedKeysPath = join(home, "authorized_keys");
  const knownHostsPath = join(home, "known_hosts");
  const configPath = join(home, "sshd_config");

  async function makeKey(path: string) {
    rmSync(path, { force: true });
    await runProgram(keygen, ["-q", "-t", "ed25519", "-N", "", "-C", "", "-f", path]);
    return readFileSync(`${path}.pub`, "utf8").trim();
  }
  async function makeHostKey() {
    const key = await makeKey(hostKeyPath);
    writeFileSync(knownHostsPath, listening.map((host) => `[${host}]:${port} ${key}\n`).join(""));
    return key;
  }
  await makeKey(privateKeyPath);
  copyFileSync(`${privateKeyPath}.pub`, authorizedKeysPath);
  let hostKey = await makeHostKey();

  // From OpenSSH 9.8 on, sshd runs further programs from where they would have been installed.
  const parts = Object.entries({ SshdSessionPath: "sshd-session", SshdAuthPath: "sshd-auth" }).flatMap(
    ([keyword, name]) => {
      const path = sshd.root && join(sshd.root, "usr/lib/openssh", name);
      return path && existsSync(path) ? [`${keyword} "${path}"`] : [];
    },
  );
  const lines = [
    ...config,
    ...parts,
    ...listening.map((host) => `ListenAddress ${host}:${port}`),
    `HostKey "${hostKeyPath}"`,
    `AuthorizedKeysFile "${authorizedKeysPath}"`,
    "PidFile none",
    "StrictModes no",
    "PasswordAuthentication no",
    "KbdInteractiveAuthentication no",
    "PermitUserRC no",
    // Benchmarks start sshd too, and must meet a host as it comes.
    ...(process.env.VITEST ? [`SetEnv SSL_CERT_FILE=${NO_SYSTEM_ROOTS.SSL_CERT_FILE}`] : []),
    "LogLevel VERBOSE",
    "Subsystem sftp internal-sftp",
  ];
  writeFileSync(configPath, `${lines.join("\n")}\n`);
  // As root, sshd insists on this empty folder to confine itself in.
  if (userInfo().uid === 0 && process.platform === "linux") mkdirSync("/run/sshd", { recursive: true, mode: 0o755 });

  const logPath = join(home, "sshd.log");
  const start = () =>
    startDaemon(sshd, {
      args: ["-D", "-e", "-f", configPath],
      env: privateUsers(sshd, home),
      logPath,
      ready: (log) => listening.every((host) => log.includes(`Server listening on ${host} port`)),
    });
  let daemon = await start();

  return {
    address: `127.0.0.1:${port}`,
    port,
    username: userInfo().username,
    privateKeyPath,
    authorizedKeysPath,
    /** Always holds the current host key. */
    knownHostsPath,
    /** As in a `.pub` file: `ssh-ed25519 AAAA...`. */
    get hostKey() {
      return hostKey;
    },
    log: () => readFileSync(logPath, "utf8"),
    /** Drops every connection and listens again on the same port. Also works after `stop`. */
    async restart({ newHostKey = false } = {}) {
      await daemon.stop();
      if (newHostKey) hostKey = await makeHostKey();
      daemon = await start();
    },
    stop: () => daemon.stop(),
  };
}
