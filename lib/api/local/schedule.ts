import { z } from "zod";
import type { Wiring } from "../../engine/wiring.js";
import { quoted } from "../../inventory/names.js";
import { Collection } from "../../rotation/collection.js";
import { DAY, HOUR, MINUTE } from "../../runtime/clock.js";
import { InputError } from "../../runtime/errors.js";

/** Runs fall at `offsetMs` past each multiple of `everyMs` since the epoch, so a restart does not move them. */
export interface Schedule {
  readonly everyMs: number;
  readonly offsetMs: number;
}

const UNITS: Record<string, number> = { m: MINUTE, h: HOUR, d: DAY };

/** Reads `02:30` (daily, UTC) or `6h`. With no text, it is every `intervalHours`. */
export function parseSchedule(text: string | undefined, intervalHours: number): Schedule {
  const longest = Math.round(intervalHours * HOUR);
  if (text === undefined) return { everyMs: longest, offsetMs: 0 };
  const [, hours, minutes] = /^([01]?\d|2[0-3]):([0-5]\d)$/.exec(text) ?? [];
  const [, count, unit = ""] = /^(\d{1,5})([mhd])$/.exec(text) ?? [];
  const schedule = hours
    ? { everyMs: DAY, offsetMs: Number(hours) * HOUR + Number(minutes) * MINUTE }
    : { everyMs: Number(count) * (UNITS[unit] ?? 0), offsetMs: 0 };
  if (!(schedule.everyMs >= 15 * MINUTE)) {
    throw new InputError(`${quoted(text)} is not a schedule.`, {
      fix: "Give a time of day in UTC, such as 02:30, or an interval of at least 15m, such as 6h.",
    });
  }
  if (schedule.everyMs <= longest) return schedule;
  throw new InputError(`The schedule ${text} runs less often than run_interval_hours, which is ${intervalHours}.`, {
    fix: "Change one of them: assets are left to the next run on the strength of that setting.",
  });
}

export function latestTurn({ everyMs, offsetMs }: Schedule, now: number): number {
  return Math.floor((now - offsetMs) / everyMs) * everyMs + offsetMs;
}

/** Starts a run if a turn has come since the last, even one missed while no server was up. Of several servers, one does. */
export async function takeTurn(schedule: Schedule, { store, services }: Wiring, start: () => Promise<void>) {
  const turns = new Collection(store, "schedule", z.object({ turn: z.number() }));
  const turn = latestTurn(schedule, services.clock.now());
  const last = await turns.read("run");
  if (last && last.value.turn >= turn) return;
  const revision = await turns.put("run", { turn }, last?.revision);
  // The very first start only notes the time: nothing has been missed.
  if (!revision || !last) return;
  await start().catch(async (error) => {
    await turns.put("run", last.value, revision);
    throw error;
  });
}
