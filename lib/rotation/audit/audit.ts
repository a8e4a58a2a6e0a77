import { randomBytes } from "node:crypto";
import { z } from "zod";
import { type Clock, DAY } from "../../runtime/clock.js";
import { CertwheelError, messageOf } from "../../runtime/errors.js";
import { memoize } from "../../runtime/memo.js";
import { stampOf } from "../ids.js";
import type { Document, Store } from "../store.js";
import { ResourceLists } from "./lists.js";

export const actorSchema = z.object({
  name: z.string(),
  via: z
    .enum(["api", "cli", "schedule", "library", "aws"])
    .describe("`aws`: an execution or a scan that was started by hand. CloudTrail knows by whom."),
  from: z.string().optional().describe("An address, or the machine's name."),
});
export type Actor = z.infer<typeof actorSchema>;

export const eventSchema = z.object({
  id: z.string(),
  time: z.iso.datetime(),
  actor: actorSchema,
  action: z.string().describe("Such as `asset.rotate` or `credential.use`."),
  resource: z.string(),
  resource_count: z.int().optional().describe("Of an event that concerns several."),
  resources: z.array(z.string()).optional().describe("Their names, if they are few."),
  /** How many lists hold the names, if they are many. */
  lists: z.int().optional(),
  outcome: z
    .enum(["started", "success", "failure", "denied", "deferred"])
    .describe("`started`: under way, or its process died, so the change may or may not have been made."),
  details: z.record(z.string(), z.string()).optional(),
  expires_at: z.number(),
});
export type AuditEvent = z.infer<typeof eventSchema>;

type Details = Readonly<Record<string, string | number | boolean | undefined>>;

export interface Act {
  readonly action: string;
  readonly resource: string;
  /** Of a change to many things at once. A search for any of them finds the event. */
  readonly resources?: readonly string[] | undefined;
  readonly details?: Details | undefined;
}

export interface Entry extends Act {
  readonly actor: Actor;
}

export interface Ending {
  /** Default: `success`. */
  readonly outcome?: AuditEvent["outcome"];
  /** Those of the entry's that were changed in the end. */
  readonly resources?: readonly string[];
  readonly details?: Details;
}

/** Never throws: the change has been made, and its event stays `started`. */
export type Finish = (ending: Ending) => Promise<void>;

/** The audit log, for one actor. */
export interface Trail {
  readonly actor: Actor;
  note(act: Act, outcome: AuditEvent["outcome"]): Promise<void>;
  begin(act: Act): Promise<Finish>;
  record<T>(act: Act, change: () => Promise<T>, ending?: (result: T) => Ending): Promise<T>;
}

export interface AuditTerms {
  readonly store: Store;
  readonly clock: Clock;
  readonly retentionDays: number;
  redact(text: string): string;
}

/** The days that have events, so that neither a query nor pruning looks at the others. */
export const AUDIT_DAYS = "audit/days";
const MOST_INLINE = 20;

export function dayOf(stamp: string): string {
  return `${stamp.slice(0, 4)}-${stamp.slice(4, 6)}-${stamp.slice(6, 8)}`;
}

export const eventsOn = (day: string) => `audit/${day}`;

/** The act of a change to these things. */
export function concerning(action: string, names: readonly string[], noun: string, details?: Details): Act {
  const [only] = names;
  return only !== undefined && names.length === 1
    ? { action, resource: only, details }
    : { action, resource: noun, resources: names, details };
}

/** Makes events. It needs no store, for the one change that has a transaction of its own to put them in. */
export class EventWriter {
  #sequence = 0;

  constructor(private readonly terms: Omit<AuditTerms, "store">) {}

  event({ actor, action, resource, resources, details }: Entry, outcome: AuditEvent["outcome"]): AuditEvent {
    const now = this.terms.clock.now();
    const order = (this.#sequence++ % 0x10000).toString(16).padStart(4, "0");
    return {
      id: `${stampOf(now)}-${order}${randomBytes(4).toString("hex")}`,
      time: new Date(now).toISOString(),
      actor: { name: this.#safe(actor.name), via: actor.via, from: actor.from && this.#safe(actor.from) },
      action,
      resource: this.#safe(resource),
      ...(resources && { resource_count: resources.length }),
      ...(resources && resources.length <= MOST_INLINE && { resources: [...resources] }),
      outcome,
      details: details && this.details(details),
      expires_at: Math.round((now + this.terms.retentionDays * DAY) / 1000),
    };
  }

  details(given: Details): Record<string, string> {
    const entries = Object.entries(given).filter(([, value]) => value !== undefined);
    return Object.fromEntries(entries.map(([key, value]) => [key, this.#safe(String(value))]));
  }

  documents(entry: Entry): { collection: string; key: string; value: Document }[] {
    const event = this.event(entry, "success");
    return [
      { collection: AUDIT_DAYS, key: dayOf(event.id), value: {} },
      { collection: eventsOn(dayOf(event.id)), key: event.id, value: event },
    ];
  }

  #safe(text: string): string {
    return this.terms.redact(text).slice(0, 1000);
  }
}

/** Who did what. Events are kept by day, so that a query for a time reads only its days. */
export class Audit {
  readonly #writer: EventWriter;
  readonly #openDay = memoize(async (day: string) => {
    const { store } = this.terms;
    if (!(await store.get(AUDIT_DAYS, day))) await store.put(AUDIT_DAYS, day, {}, undefined);
  });

  constructor(readonly terms: AuditTerms) {
    this.#writer = new EventWriter(terms);
  }

  as(actor: Actor): Trail {
    return {
      actor,
      note: (act, outcome) => this.note({ ...act, actor }, outcome),
      begin: (act) => this.begin({ ...act, actor }),
      record: (act, change, ending) => this.record({ ...act, actor }, change, ending),
    };
  }

  /** Records something that changed nothing, or is over. */
  async note(entry: Entry, outcome: AuditEvent["outcome"]): Promise<void> {
    await this.#write(entry, outcome);
  }

  /** The record is written first, and without it the change is not made: no store here has transactions to lean on. */
  async record<T>(entry: Entry, change: () => Promise<T>, ending: (result: T) => Ending = () => ({})): Promise<T> {
    const finish = await this.begin(entry);
    let result: T;
    try {
      result = await change();
    } catch (error) {
      await finish({ outcome: "failure", details: { error: messageOf(error) } });
      throw error;
    }
    await finish(ending(result));
    return result;
  }

  async begin(entry: Entry): Promise<Finish> {
    const { event, revision, lists } = await this.#write(entry, "started");
    const finish: Finish = async ({ outcome = "success", resources, details }) => {
      const few = resources !== undefined && resources.length <= MOST_INLINE;
      const narrowed = resources && event.resource_count !== undefined;
      const ended = {
        ...event,
        outcome,
        ...(details && { details: { ...event.details, ...this.#writer.details(details) } }),
        ...(narrowed && { resource_count: resources.length }),
        ...(narrowed && few && { resources, lists: undefined }),
      };
      if (resources && !few) await lists?.narrow(resources);
      await this.terms.store.put(eventsOn(dayOf(event.id)), event.id, ended, revision);
      if (few) await lists?.narrow([]);
    };
    return (ending) => finish(ending).catch(() => {});
  }

  async #write(entry: Entry, outcome: AuditEvent["outcome"]) {
    const { store } = this.terms;
    const event = this.#writer.event(entry, outcome);
    const day = dayOf(event.id);
    try {
      await this.#openDay(day);
      const many = event.resources ? undefined : entry.resources;
      const lists = many && (await ResourceLists.write(store, event, many));
      if (lists) event.lists = lists.count;
      const revision = await store.put(eventsOn(day), event.id, event, undefined);
      if (!revision) throw new CertwheelError("The id of an audit event was taken.", { fix: "Try again." });
      return { event, revision, lists };
    } catch (cause) {
      if (cause instanceof CertwheelError) throw cause;
      throw new CertwheelError(`The audit log cannot be written, so this was not done: ${messageOf(cause)}`, {
        cause,
        fix: "Check that the store can be written to, and try again.",
      });
    }
  }
}
