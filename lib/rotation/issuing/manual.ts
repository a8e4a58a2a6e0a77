import { Deferral } from "../../runtime/errors.js";
import { mapConcurrently } from "../../runtime/semaphore.js";
import type { TxtValue } from "../challenge-dns.js";
import type { Context } from "../context.js";
import type { ManualRecord } from "../records.js";

export interface Attendance {
  /** A person is there to create the TXT records of `manual` zones. Otherwise what needs one is deferred. */
  readonly attended?: boolean | undefined;
  /** Told of each record that the person has to create. */
  readonly onManualRecord?: ((record: ManualRecord) => void) | undefined;
}

export interface ManualZones extends Attendance {
  /** The `manual` zone that holds this name, and how long a value in it is waited for. */
  zoneOf(name: string): { readonly name: string; readonly waitMs: number } | undefined;
}

export type PendingManualRecord = ManualRecord & { readonly seen: boolean };

const keyOf = ({ name, value }: TxtValue) => `${name} ${value}`;

/** The context of one call, whose own word on attendance goes before the engine's. */
export function attending(context: Context, { attended, onManualRecord }: Attendance): Context {
  const { manual } = context;
  return {
    ...context,
    manual: {
      ...manual,
      attended: attended ?? manual.attended,
      onManualRecord: onManualRecord ?? manual.onManualRecord,
    },
  };
}

export function deferIfUnattended(targets: Iterable<string>, { manual }: Context): void {
  if (manual.attended) return;
  for (const target of targets) {
    const zone = manual.zoneOf(target);
    if (!zone) continue;
    throw new Deferral(
      `The zone ${zone.name} is manual, and nobody is attending to create the TXT record at ${target}.`,
      { fix: "Run the command on a terminal or with --attended, or delegate the name to a zone that has an API." },
    );
  }
}

/** Stores and shows those of the values that a person has to create. */
export async function askForRecords(owner: string, values: readonly TxtValue[], context: Context): Promise<void> {
  const { manual, records, clock } = context;
  for (const { name, value } of values) {
    const zone = manual.zoneOf(name);
    if (!zone) continue;
    const deadline = new Date(clock.now() + zone.waitMs).toISOString();
    const record = { name, value, zone: zone.name, ordered_for: owner, deadline };
    await records.manual.update(keyOf(record), () => record);
    manual.onManualRecord?.(record);
  }
}

export async function releaseRecords(
  values: readonly TxtValue[],
  { manual, records }: Context,
  warn: (message: string) => void,
): Promise<void> {
  for (const txt of values.filter(({ name }) => manual.zoneOf(name))) {
    await records.manual.remove(keyOf(txt));
    warn(`This record is no longer needed; remove it by hand: ${txt.name}. TXT "${txt.value}"`);
  }
}

/** The records that some process is waiting for, soonest deadline first, and whether DNS shows each yet. */
export async function pendingManualRecords(context: Context, signal: AbortSignal): Promise<PendingManualRecord[]> {
  const waiting: ManualRecord[] = [];
  for await (const { value: record } of context.records.manual.all()) {
    if (Date.parse(record.deadline) > context.clock.now()) waiting.push(record);
  }
  waiting.sort((a, b) => a.deadline.localeCompare(b.deadline));
  return mapConcurrently(waiting, 16, async (record) => ({
    ...record,
    seen: await (await context.dns()).isSeen(record, signal),
  }));
}
