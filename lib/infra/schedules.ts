import type { AwsSettings } from "../config/aws.js";

const MINUTES_IN: Record<string, number> = { minute: 1, hour: 60, day: 1440 };
const DAY = 1440;
const CHECK_LEAD = 120;

/** The values of one cron field, such as `1,5-9,0/6`. A range may wrap around. None if it is out of range. */
function valuesOf(field: string, size: number): number[] {
  const parts = field.split(",").map((part) => {
    const [whole, from = "0", to, step] = /^(?:\*|(\d+)(?:-(\d+))?)(?:\/([1-9]\d*))?$/.exec(part) ?? [];
    const first = Number(from);
    const last = to !== undefined ? Number(to) : step !== undefined || part === "*" ? size - 1 : first;
    if (!whole || first >= size || last >= size) return [];
    const all = Array.from({ length: ((last - first + size) % size) + 1 }, (_, index) => (first + index) % size);
    return all.filter((_, index) => index % Number(step ?? 1) === 0);
  });
  return parts.some((values) => values.length === 0) ? [] : parts.flat();
}

/** The minutes of the day at which a daily cron expression fires, in order. */
function timesOf(schedule: string): number[] {
  const [, minutes = "", hours = ""] = /^cron\((\S+) (\S+) /.exec(schedule) ?? [];
  const times = valuesOf(hours, 24).flatMap((hour) => valuesOf(minutes, 60).map((minute) => hour * 60 + minute));
  return [...new Set(times)].sort((a, b) => a - b);
}

/** The longest wait between two firings, in hours. `undefined` for a schedule that names no real time. */
export function longestGap(schedule: string): number | undefined {
  const [, count, unit = ""] = /^rate\((\d+) (minute|hour|day)s?\)$/.exec(schedule) ?? [];
  if (count) return (Number(count) * (MINUTES_IN[unit] ?? 0)) / 60;
  const times = timesOf(schedule);
  const [first] = times;
  if (first === undefined) return undefined;
  return Math.max(...times.map((time, index) => (times[index + 1] ?? first + DAY) - time)) / 60;
}

/** By default once a day, in time for the day's first scan to act on it. */
export function checkScheduleOf({ check_schedule, schedule }: AwsSettings): string | undefined {
  if (check_schedule !== undefined) return check_schedule === "off" ? undefined : check_schedule;
  const time = ((timesOf(schedule)[0] ?? CHECK_LEAD) - CHECK_LEAD + DAY) % DAY;
  return `cron(${time % 60} ${Math.floor(time / 60)} * * ? *)`;
}

/** An alarm can look back a week. */
const LONGEST_SILENCE_HOURS = 7 * 24;
const SLACK_HOURS = 2;

/** After so many hours with no check, one has been missed. `undefined` if checks are off, or too far apart to tell. */
export function checkSilenceOf(settings: AwsSettings): number | undefined {
  const schedule = checkScheduleOf(settings) ?? "";
  const gap = /^rate|^cron\(\S+ \S+ (\* \* \?|\? \* \*) \*\)$/.test(schedule) ? longestGap(schedule) : undefined;
  const hours = Math.ceil(gap ?? Infinity) + SLACK_HOURS;
  return hours <= LONGEST_SILENCE_HOURS ? hours : undefined;
}
