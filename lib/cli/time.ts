import { z } from "zod";
import { quoted } from "../inventory/names.js";
import { DAY, HOUR, MINUTE } from "../runtime/clock.js";
import { InputError } from "../runtime/errors.js";

const UNITS: Readonly<Record<string, number>> = { m: MINUTE, h: HOUR, d: DAY };
const ISO = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(:\d\d(?:\.\d+)?)?\s*(Z|UTC|[+-]\d\d:\d\d)?)?$/i;

/** Reads an ISO date or time, UTC unless it has an offset, or a span from now such as `36h`. */
export function parseTime(text: string, now: number, towards: "future" | "past" = "future"): Date {
  const [, amount, unit = ""] = /^\+?(\d{1,5})\s*([mhd])$/.exec(text.trim()) ?? [];
  if (amount) return new Date(now + (towards === "past" ? -1 : 1) * Number(amount) * (UNITS[unit] ?? 0));
  const [, day, time = "00:00", seconds = ":00", zone = "Z"] = ISO.exec(text.trim()) ?? [];
  const full = `${day}T${time}${seconds}${/^[+-]/.test(zone) ? zone : "Z"}`;
  if (z.iso.datetime({ offset: true }).safeParse(full).success) return new Date(full);
  throw new InputError(`${quoted(text)} is not a time.`, {
    fix: "Write it as 2027-03-21, 2027-03-21T18:00+01:00, 90m, 36h or 3d.",
  });
}
