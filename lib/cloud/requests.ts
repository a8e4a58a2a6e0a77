import { z } from "zod";
import type { Wiring } from "../engine/wiring.js";
import { type Actor, actorSchema } from "../rotation/audit/audit.js";
import { Collection } from "../rotation/collection.js";
import type { Store } from "../rotation/store.js";
import { errandSchema, expiry } from "./runs.js";

export const SCHEDULE: Actor = { name: "schedule", via: "schedule" };

/** An execution's name and input are its starter's own words, so they say nothing of who that was. */
export function unknownStarter(run: string): Actor {
  return { name: "unknown", via: "aws", from: `execution ${run}` };
}

const requestSchema = z.object({
  actor: actorSchema,
  /** Stands in place of the execution's own. */
  input: z.record(z.string(), z.unknown()),
  errand: errandSchema.optional(),
  /** A person will create the records of `manual` zones. */
  attended: z.boolean().optional(),
});
export type RunRequest = z.infer<typeof requestSchema>;

/** By execution name: who asked for it, and for what. Only those who may write to the state table can say. */
export function requestsIn(store: Store) {
  return new Collection(store, "requests", requestSchema.extend({ expires_at: z.number() }));
}

export async function storeRequest(run: string, request: RunRequest, { store, services }: Wiring): Promise<void> {
  await requestsIn(store).put(run, { ...request, ...expiry(services.clock.now()) }, undefined);
}
