import { DAY, MINUTE, SECOND } from "../runtime/clock.js";
import { InputError } from "../runtime/errors.js";
import { formatExpiration } from "./asset.js";
import { quoted } from "./names.js";

export type DateOrder = "dmy" | "mdy";

// Date.parse is no use here: it reads a time with no zone as local, guesses the order and rolls 31 February over.
const MONTHS = "january february march april may june july august september october november december".split(" ");
const TIME = /(?:T|\s+)(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?(?:\s*([ap])\.?m\.?)?/i;
const ZONE = /^\s*(?:Z|UTC|GMT)?\s*(?:([+-])([01]\d):?([0-5]\d)?)?/i;
const YEAR_FIRST = /^(\d{4})([-/.]?)(\d\d?)\2(\d\d?)$/;
const YEAR_LAST = /^(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?=$|[\s,])/;
const SPREADSHEET_EPOCH = Date.UTC(1899, 11, 30);
const LONGEST = 64;

/** The order that a date such as 25/04/2027 can only have. */
export function orderShownBy(text: string): DateOrder | undefined {
  const [, first, , second] = YEAR_LAST.exec(text) ?? [];
  if (Number(first) > 12 && Number(second) <= 12) return "dmy";
  return Number(second) > 12 && Number(first) <= 12 ? "mdy" : undefined;
}

/** Whether day and month could be either way round. Where dates have dots, the day always comes first. */
export function isAmbiguous(text: string): boolean {
  const [, first, separator, second] = YEAR_LAST.exec(text) ?? [];
  const couldBeMonths = [first, second].every((part) => Number(part) >= 1 && Number(part) <= 12);
  return couldBeMonths && separator !== "." && Number(first) !== Number(second);
}

function yearMonthDay(date: string, order: DateOrder | undefined): (string | number | undefined)[] {
  const iso = YEAR_FIRST.exec(date);
  if (iso) return iso[2] || date.length === 8 ? [iso[1], iso[3], iso[4]] : [];
  const [whole, first, separator, second, year] = YEAR_LAST.exec(date) ?? [];
  if (whole === date) {
    const settled = order ?? (separator === "." ? "dmy" : orderShownBy(date));
    return settled === "mdy" ? [year, first, second] : [year, second, first];
  }
  const words = date
    .toLowerCase()
    .replace(/^(mon|tue|wed|thu|fri|sat|sun)[a-z]*/, "")
    .replace(/(?<=\d)(st|nd|rd|th)\b|\b(gmt|utc)$/g, "")
    .split(/[\s,./-]+/)
    .filter(Boolean);
  const name = words.find((word) => /^[a-z]{3,}$/.test(word));
  const numbers = words.filter((word) => /^\d+$/.test(word));
  if (name === undefined || numbers.length !== 2 || words.length !== 3) return [];
  const month = MONTHS.findIndex((each) => each.startsWith(name)) + 1;
  return numbers[0]?.length === 4 ? [numbers[0], month, numbers[1]] : [numbers[1], month, numbers[0]];
}

function fromCalendar(text: string, order: DateOrder | undefined): number {
  const time = TIME.exec(text);
  const [clock = "", hours = 0, minutes = 0, seconds = 0, half] = time ?? [];
  const after = time ? text.slice(time.index + clock.length) : "";
  const [zone = "", sign, zoneHours = 0, zoneMinutes = 0] = ZONE.exec(after) ?? [];
  const date = `${text.slice(0, time?.index).replace(/,$/, "")} ${after.slice(zone.length)}`.trim();
  const [year = Number.NaN, month = 0, day = 0] = yearMonthDay(date, order).map(Number);
  if (Number(hours) > (half ? 12 : 23) || Number(minutes) > 59 || Number(seconds) > 59) return Number.NaN;
  const hour = half ? (Number(hours) % 12) + (/p/i.test(half) ? 12 : 0) : Number(hours);
  const local = new Date(Date.UTC(year < 100 ? 2000 + year : year, month - 1, day, hour, +minutes, +seconds));
  if (local.getUTCMonth() !== month - 1 || local.getUTCDate() !== day) return Number.NaN;
  return local.getTime() - (sign === "-" ? -1 : 1) * (Number(zoneHours) * 60 + Number(zoneMinutes)) * MINUTE;
}

function fromNumber(text: string): number | undefined {
  const powerShell = /^\\?\/Date\((\d+)(?:[+-]\d{4})?\)\\?\/$/.exec(text);
  if (powerShell) return Number(powerShell[1]);
  if (/^\d{13}$/.test(text)) return Number(text);
  if (/^\d{10}$/.test(text)) return Number(text) * SECOND;
  if (!/^[3-7]\d{4}([.,]\d+)?$/.test(text)) return undefined;
  return SPREADSHEET_EPOCH + Math.round((Number(text.replace(",", ".")) * DAY) / SECOND) * SECOND;
}

/** An expiry as people and programs write it, in the stored form. A time with no zone is UTC. */
export function readExpiration(text: string, order: DateOrder | undefined): string {
  if (/^(none|null|n\/a|unknown|-)$/i.test(text)) return "None";
  if (order === undefined && isAmbiguous(text)) {
    throw new InputError(
      `${quoted(text)} is ambiguous: the day or the month may come first; pass --date-order dmy or mdy, or write YYYY-MM-DD`,
    );
  }
  const instant = new Date(text.length > LONGEST ? Number.NaN : (fromNumber(text) ?? fromCalendar(text, order)));
  if (instant.getUTCFullYear() >= 1970 && instant.getUTCFullYear() <= 9999) return formatExpiration(instant);
  const inOrder = order && YEAR_LAST.test(text) ? ` in the order ${order}` : "";
  throw new InputError(`${quoted(text)} is not a date${inOrder}; write it as 2027-03-21T05:00:00 (UTC), or None`);
}
