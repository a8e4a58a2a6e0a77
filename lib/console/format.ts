export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

const numbers = new Intl.NumberFormat("en");

export const number = (value: number) => numbers.format(value);

export const counted = (count: number, noun: string) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

/** `at_risk` and `keyCompromise` as "At risk" and "Key compromise". */
export function words(name: string): string {
  const spaced = name.replace(/_|(?<=[a-z])(?=[A-Z])/g, " ").toLowerCase();
  return spaced.charAt(0).toUpperCase() + spaced.slice(1);
}

/** Ottr's form of a time has no zone, and means UTC. */
export function instantOf(text: string): number {
  return Date.parse(/T[\d:.]+$/.test(text) ? `${text}Z` : text);
}

/** In the largest unit that it has at least two of. */
export function spanOf(ms: number): string {
  const units = [
    [365 * DAY, "year"],
    [DAY, "day"],
    [HOUR, "hour"],
  ] as const;
  const [size, unit] = units.find(([each]) => ms >= 2 * each) ?? [MINUTE, "minute"];
  return counted(Math.floor(ms / size), unit);
}

export function relative(instant: number): string {
  const distance = Math.abs(instant - Date.now());
  if (distance < MINUTE) return instant > Date.now() + 5 * SECOND ? "within a minute" : "just now";
  const span = spanOf(distance);
  return instant > Date.now() ? `in ${span}` : `${span} ago`;
}

export function duration(ms: number): string {
  if (ms < SECOND) return `${Math.round(ms)} ms`;
  if (ms < MINUTE) return `${(ms / SECOND).toFixed(1)} s`;
  return `${Math.floor(ms / MINUTE)} min ${Math.floor((ms % MINUTE) / SECOND)} s`;
}

/** The items of a list that was typed with commas, semicolons, spaces or line ends. */
export const listOf = (text: string) => text.split(/[\s,;]+/).filter(Boolean);
