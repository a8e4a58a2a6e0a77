import { randomBytes } from "node:crypto";

/** How an id starts, so that ids sort by time. */
export function stampOf(time: number): string {
  const digits = new Date(time).toISOString().replace(/[-:.Z]/g, "");
  return digits.toLowerCase();
}

/** `20270321t050000123-9f2c`: short and plain enough to name an object on any device. */
export function newId(now: number): string {
  return `${stampOf(now)}-${randomBytes(2).toString("hex")}`;
}
