import { randomBytes } from "node:crypto";

/** `20270321t050000123-9f2c`: sorts by time, and is short and plain enough to name an object on any device. */
export function newId(now: number): string {
  const time = new Date(now).toISOString().replace(/[-:.Z]/g, "");
  return `${time.toLowerCase()}-${randomBytes(2).toString("hex")}`;
}
