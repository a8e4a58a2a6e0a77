import type { ResourceRecordSet, Route53ClientConfig } from "@aws-sdk/client-route-53";
import { isWithin } from "../../../inventory/names.js";
import type { TxtValue } from "../../../rotation/challenge-dns.js";
import { type Clock, SECOND } from "../../../runtime/clock.js";
import { CertwheelError, DeadlineError } from "../../../runtime/errors.js";
import { expiring } from "../../../runtime/expiring.js";
import { once } from "../../../runtime/memo.js";
import type { Services } from "../../../runtime/services.js";
import { abortable, pollUntil, retry } from "../../../runtime/waiting.js";
import { type DnsProvider, ValuesRefused, type Zone, type ZoneEntry } from "../../provider.js";
import { valuesByName } from "../../values.js";
import { Conflict, HostedZoneApi, type Position } from "./api.js";
import type { Route53Settings } from "./provider.js";
import { adding, holdsAll, inBatches, listingKey, plainName, type Rewrite, removing } from "./record-sets.js";

type Sets = ReadonlyMap<string, ResourceRecordSet>;
type Plan = (name: string, values: string[], before: ResourceRecordSet | undefined) => Rewrite;

export class Route53Zone implements DnsProvider {
  readonly #api: HostedZoneApi;
  readonly #clock: Clock;
  readonly #closing = new AbortController();
  readonly #verified = once(() => this.#verify(this.#closing.signal));
  readonly #outline: () => Promise<{ readonly aliases: Map<string, string>; readonly subzones: string[] }>;
  /** The sets that this process added to and has not yet cleaned. A guess that saves a read; Route 53 checks it. */
  readonly #written = new Map<string, ResourceRecordSet>();
  #lastChanges: string[] = [];
  #earlierWaits: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly zone: Zone,
    private readonly settings: Route53Settings,
    { clock }: Services,
    credentials?: Route53ClientConfig["credentials"],
  ) {
    this.#clock = clock;
    this.#api = new HostedZoneApi(zone.name, settings, clock, credentials);
    this.#outline = expiring(clock, 30 * SECOND, () => this.#readOutline(this.#closing.signal));
  }

  async add(records: readonly TxtValue[], signal: AbortSignal): Promise<void> {
    const plan: Plan = (name, values, before) => adding(name, values, before, this.settings.ttl_seconds);
    const { changeIds, rewrites } = await this.#write(valuesByName(records), this.#written, plan, signal);
    for (const { name, result } of rewrites) if (result) this.#written.set(name, result);
    this.#lastChanges = changeIds;
  }

  async remove(records: readonly TxtValue[], signal: AbortSignal): Promise<void> {
    const wanted = valuesByName(records);
    const known = [...wanted].every(([name, values]) => holdsAll(this.#written.get(name), values));
    const guess = known ? new Map(this.#written) : undefined;
    for (const name of wanted.keys()) this.#written.delete(name);
    await this.#write(wanted, guess, removing, signal);
  }

  /** Polls one change at a time, oldest first: by the time it is INSYNC the next ones need few calls. */
  settled(signal: AbortSignal): Promise<void> {
    const changeIds = this.#lastChanges;
    const deadline = this.#clock.now() + this.zone.propagation_timeout_seconds * SECOND;
    const wait = this.#earlierWaits.then(async () => {
      for (const id of changeIds) await this.#awaitInSync(id, deadline, signal);
    });
    this.#earlierWaits = wait.catch(() => {});
    return wait;
  }

  async lookUp(name: string, signal: AbortSignal): Promise<ZoneEntry> {
    const { aliases, subzones } = await abortable(this.#outline(), signal);
    if (subzones.some((subzone) => isWithin(name, subzone))) return { kind: "subzone" };
    const target = aliases.get(name);
    return target === undefined ? { kind: "plain" } : { kind: "alias", target };
  }

  async inspect(signal: AbortSignal): Promise<string> {
    await this.#verify(signal);
    await this.#api.list({}, signal);
    return `Route 53 zone ${await this.#api.id(signal)} is the public zone ${this.zone.name}, and can be read.`;
  }

  async close(): Promise<void> {
    this.#closing.abort(new CertwheelError("The Route 53 client has been closed."));
    this.#api.close();
  }

  async #verify(signal: AbortSignal): Promise<void> {
    const id = await this.#api.id(signal);
    const { name, isPrivate } = await this.#api.describe(signal);
    const fix = `Set hosted_zone_id to the id of the public hosted zone ${this.zone.name}.`;
    if (name !== this.zone.name) {
      throw new CertwheelError(`Route 53 zone ${id} is ${name}, not ${this.zone.name}.`, { fix });
    }
    if (isPrivate) {
      throw new CertwheelError(`Route 53 zone ${id} (${name}) is private, so a CA cannot see it.`, { fix });
    }
  }

  /** Tries `guess` first, and reads the sets again whenever Route 53 says that they are otherwise. */
  async #write(wanted: Map<string, string[]>, guess: Sets | undefined, plan: Plan, signal: AbortSignal) {
    await abortable(this.#verified(), signal);
    const left = new Map(wanted);
    const changeIds: string[] = [];
    const rewrites: Rewrite[] = [];
    const writeOn = async (sets: Sets) => {
      for (const batch of inBatches([...left].map(([name, values]) => plan(name, values, sets.get(name))))) {
        const changes = batch.flatMap((rewrite) => rewrite.changes);
        changeIds.push(await this.#api.change(changes, signal));
        rewrites.push(...batch);
        for (const { name } of batch) left.delete(name);
      }
    };
    const readAndWrite = () =>
      retry(async () => writeOn(await this.#read([...left.keys()], signal)), {
        clock: this.#clock,
        signal,
        tries: 10,
        firstWaitMs: 100,
        maxWaitMs: 5000,
        when: (error) => error instanceof Conflict,
      });
    if (!guess) await readAndWrite();
    else
      await writeOn(guess).catch((error) => (error instanceof ValuesRefused ? readAndWrite() : Promise.reject(error)));
    return { changeIds, rewrites };
  }

  /** Each page starts at the first name that is still unknown, so it takes no more calls than names or than pages. */
  async #read(names: readonly string[], signal: AbortSignal): Promise<Sets> {
    const sets = new Map<string, ResourceRecordSet>();
    let unread = names.toSorted((a, b) => (listingKey(a) < listingKey(b) ? -1 : 1));
    while (unread[0] !== undefined) {
      const page = await this.#api.list({ StartRecordName: `${unread[0]}.`, StartRecordType: "TXT" }, signal);
      for (const set of page.sets) if (set.Type === "TXT") sets.set(plainName(set.Name), set);
      if (!page.next) break;
      const reached = listingKey(plainName(page.next.StartRecordName));
      unread = unread.slice(1).filter((name) => !sets.has(name) && listingKey(name) >= reached);
    }
    return sets;
  }

  async #readOutline(signal: AbortSignal) {
    await this.#verified();
    const aliases = new Map<string, string>();
    const subzones: string[] = [];
    for (let from: Position | undefined = {}; from; ) {
      const page = await this.#api.list(from, signal);
      for (const { Name, Type, ResourceRecords } of page.sets) {
        const name = plainName(Name);
        const target = ResourceRecords?.[0]?.Value;
        if (Type === "CNAME" && target) aliases.set(name, plainName(target));
        if (Type === "NS" && name !== this.zone.name) subzones.push(name);
      }
      from = page.next;
    }
    return { aliases, subzones };
  }

  async #awaitInSync(changeId: string, deadline: number, signal: AbortSignal): Promise<void> {
    const { name, polling_interval_seconds, propagation_timeout_seconds } = this.zone;
    const maxIntervalMs = polling_interval_seconds * SECOND;
    await pollUntil(async () => (await this.#api.isInSync(changeId, signal)) || undefined, {
      clock: this.#clock,
      signal,
      timeoutMs: deadline - this.#clock.now(),
      firstIntervalMs: Math.min(SECOND, maxIntervalMs),
      maxIntervalMs,
      timedOut: () =>
        new DeadlineError(`Route 53 still has ${changeId} to ${name} PENDING after ${propagation_timeout_seconds} s.`, {
          fix: "Try again, or raise the zone's propagation_timeout_seconds.",
        }),
    });
  }
}
