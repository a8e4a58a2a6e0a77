import { spawn } from "node:child_process";
import { once } from "node:events";
import { chownSync, existsSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { delimiter, dirname, join, posix } from "node:path";
import { NO_SYSTEM_ROOTS } from "../openssl.js";

const PROGRAMS = ["cat", "chmod", "cp", "date", "flock", "ls", "mkdir", "mv", "openssl", "rm"];
const FOLDERS = ["config/httpd/conf/ssl.crt", "config/httpd/conf/ssl.key", "etc/httpd", "var/config/rest/downloads"];
const NOBODY = 65_534;
const ABSOLUTE = /(?<![\w./+-])\/(?=(?:config|etc|var|shared|usr|s?bin|proc|sys|home|root)\b)/g;
const REDIRECTION = /(?<![<>])(?:>>|>\||<>|>&|>|<(?![<(&]))\s*["']?([^\s;&|)]*)/g;

function which(name: string) {
  const found = (process.env.PATH ?? "").split(delimiter).find((folder) => existsSync(join(folder, name)));
  if (!found) throw new Error(`the BIG-IP simulator needs ${name} on PATH`);
  return join(found, name);
}

/** What every bash on the box reads first. A stand-in is a call to the simulator, and ends its shell if that is gone. */
function profile(root: string, port: number, standIns: string[]) {
  return `
_confined() {
  local word
  for word; do
    case $word in
      *..*) ;;
      ${root}/*) continue ;;
      /* | *=/* | file:*) ;;
      *) continue ;;
    esac
    echo "simulator: $word is outside the scratch root" >&2
    return 126
  done
}
_ask() {
  local line status text
  exec {line}<>/dev/tcp/127.0.0.1/${port} || exit 125
  printf '%s\\0' "$#" "$@" >&$line
  IFS= read -r -d '' -u $line status && IFS= read -r -d '' -u $line text || exit 125
  exec {line}>&-
  if [ "$status" = 0 ]; then printf %s "$text"; else printf %s "$text" >&2; fi
  return "$status"
}
cd() { _confined "$@" && builtin cd "$@"; }
base64() { _ask base64 "$1" "$(cat)"; }
${PROGRAMS.map((name) => `${name}() { _confined "$@" && ${which(name)} "$@"; }`).join("\n")}
${standIns.map((name) => `${name}() { _ask ${name} "$@"; }`).join("\n")}
enable -n kill command hash pushd enable
`;
}

/**
 * Real bash in a scratch root. Paths in a script are moved into that root, programs refuse any other, a redirection
 * must show where it leads, nothing can send a signal, and under root it all runs as nobody.
 */
export async function startShell(standIns) {
  // Not in the lab's folder, which nobody may be unable to enter.
  const root = mkdtempSync("/tmp/bigip-");
  const account = process.getuid?.() === 0 ? { uid: NOBODY, gid: NOBODY } : undefined;
  const own = (path: string) => account && chownSync(path, NOBODY, NOBODY);
  const onBox = (path: string) => join(root, posix.resolve("/", path));
  const unrooted = (text: string) => text.replaceAll(root, "");

  function confine(script: string) {
    const moved = script.replace(ABSOLUTE, `${root}/`);
    for (const [, target] of moved.matchAll(REDIRECTION)) {
      const inside = target === "/dev/null" || target.startsWith(`${root}/`) || /^(\w|\.\/|-$)/.test(target);
      if (!inside || target.includes("..")) throw new Error(`simulator: ${target} may be outside the scratch root`);
    }
    return moved;
  }
  const programs = {
    ...standIns,
    base64([flag, text]) {
      if (flag !== "-d") throw new Error("simulator: base64 only decodes");
      return confine(Buffer.from(text, "base64").toString());
    },
  };

  const lines = new Set();
  const server = createServer((socket) => {
    let received = "";
    lines.add(socket.on("error", () => {}).on("close", () => lines.delete(socket)));
    socket.on("data", async (chunk) => {
      received += chunk;
      const [count, name, ...args] = received.split("\0").slice(0, -1);
      if (name === undefined || args.length + 1 < Number(count)) return;
      try {
        socket.end(`0\0${(await programs[name](args.map(unrooted))) ?? ""}\0`);
      } catch (error) {
        socket.end(`1\0${error.message}\n\0`);
      }
    });
  }).listen(0, "127.0.0.1");
  await once(server, "listening");

  for (const folder of [...FOLDERS, "var/tmp", "path"]) {
    mkdirSync(join(root, folder), { recursive: true });
    for (let path = join(root, folder); path.startsWith(root); path = dirname(path)) own(path);
  }
  symlinkSync("../../config/httpd/conf", onBox("/etc/httpd/conf"));
  symlinkSync(which("bash"), onBox("/path/bash"));
  writeFileSync(onBox("/profile"), profile(root, server.address().port, Object.keys(standIns)), { mode: 0o644 });
  const running = new Set();

  return {
    /** Where a path of the box is on this machine. */
    onBox,
    write(path: string, content: string | Buffer, mode = 0o644) {
      writeFileSync(onBox(path), content, { mode });
      own(onBox(path));
    },
    /** Both streams together, once everything that holds them has ended. No exit status, as on the device. */
    async run(command: string): Promise<string> {
      let script: string;
      try {
        script = confine(command);
      } catch (error) {
        return `${error.message}\n`;
      }
      const env = {
        PATH: onBox("/path"),
        BASH_ENV: onBox("/profile"),
        HOME: root,
        TMPDIR: onBox("/var/tmp"),
        ...NO_SYSTEM_ROOTS,
      };
      const options = { cwd: root, env, stdio: ["ignore", "pipe", "pipe"], ...account };
      const child = spawn(which("bash"), ["--norc", "-c", `exec 2>&1\n${script}`], options);
      let output = "";
      for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => (output += chunk));
      running.add(child);
      await once(child, "close").finally(() => running.delete(child));
      return unrooted(output);
    },
    async stop() {
      for (const child of running) child.kill();
      for (const line of lines) line.destroy();
      await once(server.close(), "close");
      rmSync(root, { recursive: true, force: true, maxRetries: 5 });
    },
  };
}
