import { zoneName } from "../dns/fields.js";
import type { DnsSettings } from "../dns/settings.js";
import { isWithin, quoted } from "../inventory/names.js";
import type { Context } from "../rotation/context.js";
import type { Finding } from "../rotation/finding.js";
import { type Attendance, attending, type ManualZones } from "../rotation/issuing/manual.js";
import type { ZoneTest } from "../rotation/issuing/zone-test.js";
import type { Records, ZoneHealth } from "../rotation/records.js";
import { type Clock, SECOND } from "../runtime/clock.js";
import { fixOf, messageOf, NotFound } from "../runtime/errors.js";
import { mapConcurrently } from "../runtime/semaphore.js";
import { uninterrupted } from "../runtime/waiting.js";

const LONGEST_MESSAGE = 2000;

export interface ZoneStatus extends ZoneHealth {
  readonly name: string;
  readonly provider: string;
  /** `failing`: its last error came after its last success. */
  readonly status: "ok" | "failing" | "unused";
}

export interface ZoneTestOptions extends Attendance {
  readonly signal?: AbortSignal | undefined;
  readonly warn?: ((message: string) => void) | undefined;
}

export function manualZones({ zones }: DnsSettings, { attended, onManualRecord }: Attendance): ManualZones {
  const longestFirst = zones.toSorted((a, b) => b.name.length - a.name.length);
  return {
    attended,
    onManualRecord,
    zoneOf(name) {
      const zone = longestFirst.find((each) => isWithin(name, each.name));
      if (zone?.provider !== "manual") return undefined;
      const seconds = zone.propagation_timeout_seconds + (zone.propagation_delay_seconds ?? 0);
      return { name: zone.name, waitMs: seconds * SECOND };
    },
  };
}

/** Keeps each zone's last success and last error. A store that refuses must not fail a rotation over that. */
export function zoneJournal({ zones }: Records, clock: Clock, redact: (text: string) => string) {
  const safe = (text: string) => redact(text).slice(0, LONGEST_MESSAGE);
  return async (zone: string, error?: unknown): Promise<void> => {
    const at = new Date(clock.now()).toISOString();
    const fix = fixOf(error);
    const news: ZoneHealth =
      error === undefined
        ? { last_success: at }
        : { last_error: { at, message: safe(messageOf(error)), ...(fix && { fix: safe(fix) }) } };
    await zones.update(zone, (known) => ({ ...known, ...news })).catch(() => {});
  };
}

export function zoneStatuses({ zones }: DnsSettings, records: Records): Promise<ZoneStatus[]> {
  return mapConcurrently(zones, 16, async ({ name, provider }): Promise<ZoneStatus> => {
    const health = await records.zones.get(name);
    const failing = health?.last_error && health.last_error.at >= (health.last_success ?? "");
    return { name, provider, status: failing ? "failing" : health ? "ok" : "unused", ...health };
  });
}

/** A warning at most: the cause may have been mended since. */
export function zoneFinding({ name, status, last_success, last_error }: ZoneStatus): Finding {
  const success = last_success ? `last showed a value at ${last_success}.` : "has not shown a value yet.";
  const error = last_error ? ` Last error, at ${last_error.at}: ${last_error.message}` : "";
  const finding = { check: "last use", message: `${name} ${success}${error}` };
  if (status !== "failing") return { ...finding, status: "ok" };
  return { ...finding, status: "warn", fix: `${last_error?.fix ?? "Mend that."} Then: certwheel dns test ${name}` };
}

/** The configured zone that someone means by what they typed. */
export function zoneNamed(typed: string, { zones }: DnsSettings): string {
  const names = zones.map(({ name }) => name);
  const name = zoneName.safeParse(typed).data;
  if (name !== undefined && names.includes(name)) return name;
  throw new NotFound(`${quoted(typed)} is not a zone of dns.zones.`, {
    fix: names.length > 0 ? `Use one of: ${names.join(", ")}.` : "Add it to the config.",
  });
}

export async function testNamedZone(
  typed: string,
  settings: DnsSettings,
  context: Context,
  options: ZoneTestOptions,
): Promise<ZoneTest> {
  const name = zoneNamed(typed, settings);
  const { testZone } = await import("../rotation/issuing/zone-test.js");
  const { signal = uninterrupted(), warn = () => {} } = options;
  return testZone(name, attending(context, options), { signal, warn });
}
