import { z } from "zod";
import { DAY, HOUR, MINUTE } from "../../runtime/clock.js";

const DAYS = ["sun", "mon", "tue", "wed", "thu", "fri", "sat"] as const;

const formats = new Map<string, Intl.DateTimeFormat>();

function formatIn(timeZone: string): Intl.DateTimeFormat {
  const format = formats.get(timeZone) ?? new Intl.DateTimeFormat("en-US", { timeZone, timeZoneName: "longOffset" });
  formats.set(timeZone, format);
  return format;
}

function isTimeZone(name: string): boolean {
  try {
    return Boolean(formatIn(name));
  } catch {
    return false;
  }
}

const timeOfDay = z.string().regex(/^(([01]\d|2[0-3]):[0-5]\d|24:00)$/, "must be a time of day such as 02:30");

export const windowSchema = z
  .strictObject({
    days: z.array(z.enum(DAYS)).min(1).optional().describe("The days on which it starts. Default: every day."),
    start: timeOfDay.describe("When it opens."),
    end: timeOfDay.describe("When it closes: on the next day, if that is before `start`."),
    time_zone: z.string().refine(isTimeZone, "must be a time zone such as Europe/Berlin").default("UTC"),
  })
  .refine(({ start, end }) => start !== end && start !== "24:00", "is never open; a whole day is 00:00 to 24:00");
export type MaintenanceWindow = z.output<typeof windowSchema>;

function offsetAt(instant: number, timeZone: string): number {
  const [, sign, hours = 0, minutes = 0] = /GMT([+-])(\d\d):(\d\d)/.exec(formatIn(timeZone).format(instant)) ?? [];
  return (sign === "-" ? -1 : 1) * (Number(hours) * HOUR + Number(minutes) * MINUTE);
}

/** The instant at which the zone's clocks first show `local`, or jump past it. */
function instantOf(local: number, timeZone: string): number {
  const [before, after] = [offsetAt(local - DAY, timeZone), offsetAt(local + DAY, timeZone)];
  const exact = [before, after].map((offset) => local - offset).find((at) => at + offsetAt(at, timeZone) === local);
  return exact ?? local - before;
}

function sinceMidnight(time: string): number {
  return Number(time.slice(0, 2)) * HOUR + Number(time.slice(3)) * MINUTE;
}

const spans = new WeakMap<MaintenanceWindow, Map<number, readonly [number, number]>>();

/** When the window that starts on a day opens and closes. Remembered, since a plan asks for every asset. */
function spanOn(window: MaintenanceWindow, midnight: number): readonly [number, number] {
  const known = spans.get(window) ?? new Map<number, readonly [number, number]>();
  spans.set(window, known);
  const [start, end] = [sinceMidnight(window.start), sinceMidnight(window.end)];
  const span = known.get(midnight) ?? [
    instantOf(midnight + start, window.time_zone),
    instantOf(midnight + end + (end < start ? DAY : 0), window.time_zone),
  ];
  known.set(midnight, span);
  return span;
}

/** The first instant from `from` on at which a window is open. With no windows, that is `from`. */
export function nextOpen(windows: readonly MaintenanceWindow[], from: number): number {
  let soonest = windows.length === 0 ? from : Infinity;
  // A day in any zone overlaps the UTC day before or after, and a window may run into the day after that.
  const first = Math.floor(from / DAY) * DAY - 2 * DAY;
  for (const window of windows) {
    for (let midnight = first; midnight < first + 18 * DAY; midnight += DAY) {
      if (window.days && !window.days.some((day) => day === DAYS[new Date(midnight).getUTCDay()])) continue;
      const [opens, closes] = spanOn(window, midnight);
      if (closes <= Math.max(from, opens)) continue;
      soonest = Math.min(soonest, Math.max(from, opens));
      break;
    }
  }
  return soonest;
}
