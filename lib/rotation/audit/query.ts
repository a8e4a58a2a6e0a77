import type { z } from "zod";
import { DAY } from "../../runtime/clock.js";
import { InputError, NotFound } from "../../runtime/errors.js";
import { Collection, malformed, scan } from "../collection.js";
import { stampOf } from "../ids.js";
import type { Store } from "../store.js";
import { AUDIT_DAYS, type AuditEvent, type AuditTerms, dayOf, eventSchema, eventsOn } from "./audit.js";
import { AUDIT_LISTS, isListed, listedNames } from "./lists.js";

export const shownEventSchema = eventSchema.omit({ lists: true, expires_at: true });
export type ShownEvent = z.infer<typeof shownEventSchema>;

export interface AuditFilter {
  readonly since?: Date | undefined;
  /** Not included. */
  readonly until?: Date | undefined;
  readonly actor?: string | undefined;
  /** An action, or the part before its dot. */
  readonly action?: string | undefined;
  readonly resource?: string | undefined;
}

export interface AuditQuery extends AuditFilter {
  readonly limit: number;
  /** The `next` of the page before. */
  readonly cursor?: string | undefined;
}

export interface AuditPage {
  /** Newest first. There may be none even though more follow. */
  readonly events: ShownEvent[];
  readonly next: string | undefined;
}

const EVENT_ID = /^\d{8}t\d{9}-[0-9a-f]{12}$/;
/** An id, or the start of a day. */
export const CURSOR = /^\d{8}t(\d{9}-[0-9a-f]{12})?$/;

/** What one page may cost. Its size stays under what a Lambda may answer with. */
export const PAGE_BUDGET = { reads: 100, events: 10_000, bytes: 2 << 20 };
const READ_AT_ONCE = 500;

const oldestKept = ({ clock, retentionDays }: AuditTerms) => clock.now() - retentionDays * DAY;
const shown = ({ lists: _, expires_at: __, ...event }: AuditEvent): ShownEvent => event;

function matches({ actor, action }: AuditEvent, filter: AuditFilter): boolean {
  return (
    (filter.actor === undefined || actor.name === filter.actor) &&
    (filter.action === undefined || action === filter.action || action.startsWith(`${filter.action}.`))
  );
}

export async function findEvents(terms: AuditTerms, query: AuditQuery): Promise<AuditPage> {
  const { store, clock } = terms;
  if (query.cursor !== undefined && !CURSOR.test(query.cursor)) {
    throw new InputError("That is not a cursor of the audit log.", { fix: "Give the one that the page before gave." });
  }
  // Another machine's clock may be ahead.
  const latest = clock.now() + DAY;
  const bounded = (time: number) => stampOf(Math.min(Math.max(time, oldestKept(terms), 0), latest));
  const floor = bounded(query.since?.getTime() ?? 0);
  const ceiling = bounded(query.until?.getTime() ?? latest);
  let position = query.cursor !== undefined && query.cursor < ceiling ? query.cursor : ceiling;

  const events: ShownEvent[] = [];
  const spent = { reads: 0, events: 0, bytes: 0 };
  const isFull = () =>
    events.length >= query.limit ||
    spent.reads >= PAGE_BUDGET.reads ||
    spent.events >= PAGE_BUDGET.events ||
    spent.bytes >= PAGE_BUDGET.bytes;

  async function concerns({ id, resource, resources, lists }: AuditEvent, name: string | undefined) {
    if (name === undefined || resource === name || resources?.includes(name)) return true;
    if (!lists) return false;
    spent.reads++;
    return isListed(store, id, lists, name);
  }

  const filtered = (query.actor ?? query.action ?? query.resource) !== undefined;
  const limit = filtered ? READ_AT_ONCE : Math.min(query.limit + 1, READ_AT_ONCE);
  const days = scan(store, AUDIT_DAYS, { descending: true, after: `${dayOf(position)}~`, limit: PAGE_BUDGET.reads });
  for await (const { key: day } of days) {
    if (day < dayOf(floor)) break;
    if (isFull()) return { events, next: position };
    spent.reads++;
    for await (const { key, value } of scan(store, eventsOn(day), { descending: true, after: position, limit })) {
      if (key < floor) return { events, next: undefined };
      if (isFull() && spent.events > 0) return { events, next: position };
      spent.events++;
      position = key;
      const parsed = eventSchema.safeParse(value);
      if (!parsed.success) throw malformed(eventsOn(day), key, parsed.error);
      if (!matches(parsed.data, query) || !(await concerns(parsed.data, query.resource))) continue;
      events.push(shown(parsed.data));
      spent.bytes += Buffer.byteLength(JSON.stringify(value));
    }
    position = `${day.replaceAll("-", "")}t`;
  }
  return { events, next: undefined };
}

/** Every event that matches, newest first, a page at a time. */
export async function* allEvents(terms: AuditTerms, filter: AuditFilter, most = Infinity): AsyncGenerator<ShownEvent> {
  let cursor: string | undefined;
  let left = most;
  do {
    const { events, next } = await findEvents(terms, { ...filter, cursor, limit: Math.min(left, PAGE_BUDGET.events) });
    yield* events;
    left -= events.length;
    cursor = next;
  } while (cursor !== undefined && left > 0);
}

/** With the names of its resources, as far as `mostLists` lists hold them. */
export async function eventWithId(terms: AuditTerms, id: string, mostLists = Infinity): Promise<ShownEvent> {
  const kept = EVENT_ID.test(id) && id >= stampOf(Math.max(oldestKept(terms), 0));
  const event = kept ? await new Collection(terms.store, eventsOn(dayOf(id)), eventSchema).get(id) : undefined;
  if (!event) {
    throw new NotFound("There is no audit event with that id.", {
      fix: `Events are kept for ${terms.retentionDays} days.`,
    });
  }
  if (!event.lists) return shown(event);
  return { ...shown(event), resources: await listedNames(terms.store, id, Math.min(event.lists, mostLists)) };
}

/** Deletes the events that are past the retention. */
export async function pruneEvents(terms: AuditTerms): Promise<void> {
  const { store } = terms;
  const floor = stampOf(Math.max(oldestKept(terms), 0));
  await deleteBefore(store, AUDIT_LISTS, floor);
  for await (const { key: day, revision } of scan(store, AUDIT_DAYS, { limit: 10 })) {
    if (day > dayOf(floor)) return;
    await deleteBefore(store, eventsOn(day), floor);
    if (day < dayOf(floor)) await store.delete(AUDIT_DAYS, day, revision);
  }
}

async function deleteBefore(store: Store, collection: string, floor: string): Promise<void> {
  let after: string | undefined;
  do {
    const { items, next } = await store.page(collection, { after, limit: 100 });
    const old = items.filter(({ key }) => key < floor);
    await Promise.all(old.map(({ key, revision }) => store.delete(collection, key, revision)));
    after = old.length === items.length ? next : undefined;
  } while (after !== undefined);
}
