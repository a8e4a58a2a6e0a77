import { randomBytes } from "node:crypto";
import { z } from "zod";
import { type Clock, DAY } from "../runtime/clock.js";
import { messageOf } from "../runtime/errors.js";
import { Collection } from "./collection.js";
import type { Store } from "./store.js";

export const actorSchema = z.object({
  name: z.string(),
  via: z.enum(["api", "cli", "schedule", "library"]),
  /** An address, or the machine's name. */
  from: z.string().optional(),
});
export type Actor = z.infer<typeof actorSchema>;

export const eventSchema = z.object({
  id: z.string(),
  time: z.iso.datetime(),
  actor: actorSchema,
  /** Such as `asset.update` or `user.sign_in`. */
  action: z.string(),
  resource: z.string(),
  /** `started` is left by a process that died, so the change may or may not have been made. */
  outcome: z.enum(["started", "success", "failure", "denied"]),
  details: z.record(z.string(), z.string()).optional(),
  expires_at: z.number(),
});
export type AuditEvent = z.infer<typeof eventSchema>;

export type Entry = Pick<AuditEvent, "actor" | "action" | "resource" | "details">;

export interface AuditTerms {
  readonly store: Store;
  readonly clock: Clock;
  readonly retentionDays: number;
  redact(text: string): string;
}

/** Who did what. Events are kept by day, so that a query for a time reads only its days. */
export class Audit {
  constructor(private readonly terms: AuditTerms) {}

  /** Records something that changed nothing, or is over. */
  async note(entry: Entry, outcome: AuditEvent["outcome"]): Promise<void> {
    await this.#write(entry, outcome);
  }

  /** The record is written first, and without it the change is not made: no store here has transactions to lean on. */
  async record<T>(entry: Entry, change: () => Promise<T>): Promise<T> {
    const { event, day, revision } = await this.#write(entry, "started");
    const finish = (ending: Partial<AuditEvent>) =>
      day.put(event.id, { ...event, ...ending }, revision).catch(() => {});
    try {
      const result = await change();
      await finish({ outcome: "success" });
      return result;
    } catch (error) {
      await finish({ outcome: "failure", details: { ...event.details, error: this.#safe(messageOf(error)) } });
      throw error;
    }
  }

  async #write({ actor, action, resource, details }: Entry, outcome: AuditEvent["outcome"]) {
    const { store, clock, retentionDays } = this.terms;
    const time = new Date(clock.now()).toISOString();
    const event: AuditEvent = {
      id: `${time.replace(/[-:.Z]/g, "")}-${randomBytes(6).toString("hex")}`.toLowerCase(),
      time,
      actor: { ...actor, name: this.#safe(actor.name) },
      action,
      resource: this.#safe(resource),
      outcome,
      details: details && Object.fromEntries(Object.entries(details).map(([key, text]) => [key, this.#safe(text)])),
      expires_at: Math.round((clock.now() + retentionDays * DAY) / 1000),
    };
    const day = new Collection(store, `audit/${time.slice(0, 10)}`, eventSchema);
    return { event, day, revision: await day.put(event.id, event, undefined) };
  }

  #safe(text: string): string {
    return this.terms.redact(text).slice(0, 1000);
  }
}
