import { z } from "zod";
import type { Wiring } from "../engine/wiring.js";
import type { PendingManualRecord } from "../rotation/issuing/manual.js";
import { type ManualRecord, manualRecordSchema } from "../rotation/records.js";
import { SECOND } from "../runtime/clock.js";
import { mapConcurrently } from "../runtime/semaphore.js";
import { abortable, shared } from "../runtime/waiting.js";

const DNS_PATIENCE_MS = 3 * SECOND;

export const pendingRecord = manualRecordSchema.extend({ seen: z.boolean() });
export const waitedFor = z.array(pendingRecord).optional().describe("The TXT records that a person has to create now.");

export const attended = z.boolean().optional().describe("A person will create the records of `manual` zones.");

/** The records that one job or order waits for, if any. Its progress is told even if DNS does not answer. */
export async function recordsWaitedFor(
  isOwn: (record: ManualRecord) => boolean,
  wiring: Wiring,
): Promise<PendingManualRecord[] | undefined> {
  const { records, clock, dns } = await wiring.context();
  const waiting: ManualRecord[] = [];
  for await (const { value } of records.manual.readable(() => {}))
    if (isOwn(value) && Date.parse(value.deadline) > clock.now()) waiting.push(value);
  if (waiting.length === 0) return undefined;
  const signal = shared(AbortSignal.timeout(DNS_PATIENCE_MS));
  const isSeen = async (record: ManualRecord) => abortable((await dns()).isSeen(record, signal), signal);
  return mapConcurrently(waiting, 16, async (record) => ({ ...record, seen: await isSeen(record).catch(() => false) }));
}
