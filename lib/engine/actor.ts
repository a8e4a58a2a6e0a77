import { readFileSync } from "node:fs";
import { hostname, userInfo } from "node:os";
import type { Actor } from "../rotation/audit/audit.js";

function userName(): string {
  try {
    return userInfo().username;
  } catch {
    // A container may run as a user that has no entry in passwd.
    return `uid ${process.getuid?.()}`;
  }
}

/** This process's user, as the system knows it and not as the environment says. */
export function localActor(via: Actor["via"]): Actor {
  return { name: userName(), via, from: hostname() };
}

function parentOf(pid: number): { name: string; parent: number } | undefined {
  try {
    const [, name = "", parent] = /^\d+ \((.*)\) \S (\d+)/s.exec(readFileSync(`/proc/${pid}/stat`, "utf8")) ?? [];
    return { name, parent: Number(parent) };
  } catch {
    return undefined;
  }
}

/** Whether systemd or cron started this process, as far as it can tell. A desktop's terminal is a systemd unit too. */
export function isScheduled(): boolean {
  if (process.stdin.isTTY || process.stderr.isTTY) return false;
  if (process.env.INVOCATION_ID) return true;
  let ancestor = parentOf(process.ppid);
  for (let depth = 0; ancestor && depth < 8; depth++, ancestor = parentOf(ancestor.parent)) {
    if (/^(ana)?crond?$/i.test(ancestor.name)) return true;
  }
  return false;
}
