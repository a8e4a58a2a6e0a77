import { z } from "zod";
import type { Wiring } from "../engine/wiring.js";
import { applyCaEvent, caEventSchema } from "../rotation/certificates/ca-events.js";
import { messageOf } from "../runtime/errors.js";

const batchSchema = z.object({ Records: z.array(z.object({ messageId: z.string(), body: z.string() })) });

/** A message that fails comes again, alone, and in the end goes to the dead-letter queue. */
export async function consumeCaEvents(input: unknown, wiring: Wiring) {
  const batchItemFailures: { itemIdentifier: string }[] = [];
  for (const { messageId, body } of batchSchema.parse(input).Records) {
    try {
      await applyCaEvent(caEventSchema.parse(JSON.parse(body)), wiring);
    } catch (error) {
      console.error(JSON.stringify({ level: "error", message_id: messageId, msg: wiring.redact(messageOf(error)) }));
      batchItemFailures.push({ itemIdentifier: messageId });
    }
  }
  return { batchItemFailures };
}
