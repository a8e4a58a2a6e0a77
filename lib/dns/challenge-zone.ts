import type { TxtValue } from "../rotation/challenge-dns.js";
import type { Finding } from "../rotation/finding.js";
import { MINUTE, SECOND } from "../runtime/clock.js";
import { CertwheelError, fixOf, messageOf } from "../runtime/errors.js";
import { expiring } from "../runtime/expiring.js";
import { once } from "../runtime/memo.js";
import { abortable } from "../runtime/waiting.js";
import { createProvider, type DnsServices } from "./exclusive.js";
import { findNameServers } from "./name-servers.js";
import { awaitPropagation, isPropagated, type Witness } from "./propagation.js";
import type { DnsProvider, DnsProviderType, ZoneEntry } from "./provider.js";
import { aliasAt, recordsAt, zoneEntryOf } from "./reply.js";
import { Resolver } from "./resolver.js";
import type { ZoneSettings } from "./settings.js";
import { WriteQueue } from "./write-queue.js";

const GATHER_MS = 5;

export interface ZoneServices extends DnsServices {
  /** Told that a batch of values was written and seen, or why a batch failed. Never throws. */
  readonly journal?: (zone: string, error?: unknown) => Promise<void>;
}

export interface ZoneContext {
  readonly services: ZoneServices;
  readonly resolver: Resolver;
  /** Who must show a value. Absent when that is the zone's own name servers. */
  readonly witnesses: readonly Witness[] | undefined;
  /** How many of `witnesses` are enough. Default: all. */
  readonly quorum?: number | undefined;
  readonly closed: AbortSignal;
}

export function paceOf({ gatherMs = GATHER_MS, throttled }: DnsProviderType, zone: ZoneSettings) {
  return { gatherMs, spacingMs: throttled ? zone.polling_interval_seconds * SECOND : 0 };
}

/** One configured zone: its provider, and the servers that show what was written. */
export class ChallengeZone {
  readonly name: string;
  readonly #provider: () => Promise<DnsProvider>;
  #opened: DnsProvider | undefined;
  readonly #writes: WriteQueue;
  readonly #journalled = { successes: new WeakSet<object>(), failures: new WeakSet<object>() };
  readonly #nameServers: () => Promise<{ readonly any: Resolver; readonly each: readonly Witness[] }>;

  constructor(
    private readonly settings: ZoneSettings,
    type: DnsProviderType,
    private readonly context: ZoneContext,
  ) {
    const { services, resolver, closed } = context;
    const { clock } = services;
    this.name = settings.name;
    this.#provider = once(async () => {
      this.#opened = await createProvider(type, settings, services);
      return this.#opened;
    });
    this.#writes = new WriteQueue({ provider: this.#provider, ...paceOf(type, settings), clock, closed });
    this.#nameServers = expiring(clock, 5 * MINUTE, async () => {
      const fix = `Check the name servers of ${this.name}. If they cannot be reached from here, set dns.check to "resolvers" or "doh".`;
      const servers = await findNameServers(settings, resolver, closed);
      const each = servers.map((addresses) => ({
        label: addresses.map(({ label }) => label).join(" or "),
        resolver: new Resolver(addresses, { closed, fix }),
      }));
      return { any: new Resolver(servers.flat(), { closed, fix }), each };
    });
  }

  /**
   * Avoids the resolvers where it can. One that is asked about a name before its TXT value exists goes on denying the
   * name for the zone's negative TTL, to the propagation check and to any CA that shares it.
   */
  async lookUp(name: string, signal: AbortSignal): Promise<ZoneEntry> {
    if (!this.context.witnesses) {
      const { any } = await abortable(this.#nameServers(), signal);
      return zoneEntryOf(await any.ask(name, "CNAME", signal), name);
    }
    try {
      const provider = await this.#provider();
      if (provider.lookUp) return await abortable(provider.lookUp(name, this.context.closed), signal);
    } catch {
      // Reading delegations needs no credential, and the first write reports what is wrong with the provider.
      signal.throwIfAborted();
    }
    const target = aliasAt(await this.context.resolver.ask(name, "CNAME", signal), name);
    return target === undefined ? { kind: "plain" } : { kind: "alias", target };
  }

  async publish(values: readonly TxtValue[], signal: AbortSignal): Promise<void> {
    const { quorum, services } = this.context;
    const { clock } = services;
    let batch: object | undefined;
    try {
      const witnesses = await this.#witnesses(signal);
      batch = await this.#writes.add(values, signal);
      const delay = this.settings.propagation_delay_seconds;
      if (delay) await clock.sleep(delay * SECOND, signal);
      await awaitPropagation(values, witnesses, { zone: this.settings, quorum, clock, signal });
    } catch (error) {
      if (!signal.aborted) await this.#journal(batch ?? error, error);
      throw error;
    }
    await this.#journal(batch);
  }

  /** A removal that works is no success: it would hide that the value was never seen. */
  async withdraw(values: readonly TxtValue[], signal: AbortSignal): Promise<void> {
    await this.#writes.remove(values, signal).catch(async (error) => {
      if (!signal.aborted) await this.#journal(error, error);
      throw error;
    });
  }

  async shows(value: TxtValue, signal: AbortSignal): Promise<boolean> {
    return isPropagated([value], await this.#witnesses(signal), { quorum: this.context.quorum, signal });
  }

  async inspect(signal: AbortSignal): Promise<Finding[]> {
    const finding = async (check: string, look: () => Promise<string | Finding | undefined>): Promise<Finding[]> => {
      try {
        const message = await look();
        if (message === undefined) return [];
        return [typeof message === "string" ? { check, status: "ok", message } : message];
      } catch (error) {
        signal.throwIfAborted();
        return [{ check, status: "fail", message: messageOf(error), fix: fixOf(error) }];
      }
    };
    const findings = await Promise.all([
      finding("DNS provider", async () => (await this.#provider()).inspect?.(signal)),
      finding("DNS zone", () => this.#inspectWitnesses(signal)),
    ]);
    return findings.flat();
  }

  drained(): Promise<void> {
    return this.#writes.drained();
  }

  async close(): Promise<void> {
    await this.#opened?.close?.();
  }

  /** The callers of one batch share the batch, or the error of its write, and only the first of them is heard. */
  async #journal(shared: unknown, error?: unknown): Promise<void> {
    const heard = this.#journalled[error === undefined ? "successes" : "failures"];
    if (shared instanceof Object) {
      if (heard.has(shared)) return;
      heard.add(shared);
    }
    await this.context.services.journal?.(this.name, error);
  }

  async #witnesses(signal: AbortSignal): Promise<readonly Witness[]> {
    return this.context.witnesses ?? (await abortable(this.#nameServers(), signal)).each;
  }

  async #inspectWitnesses(signal: AbortSignal): Promise<string | Finding> {
    const witnesses = await this.#witnesses(signal);
    const results = await Promise.allSettled(
      witnesses.map(async ({ label, resolver }) => {
        const records = recordsAt(await resolver.ask(this.name, "SOA", signal), this.name);
        if (records.some(({ type }) => type === "SOA")) return;
        throw new CertwheelError(`${label} knows no zone ${this.name}.`, {
          fix: `Delegate ${this.name} from its parent zone, or correct its name in dns.zones.`,
        });
      }),
    );
    const errors: unknown[] = results.flatMap((result) => (result.status === "rejected" ? [result.reason] : []));
    const answering = witnesses.length - errors.length;
    if (answering < (this.context.quorum ?? witnesses.length)) throw errors[0];
    if (errors.length > 0) {
      const message = `${this.name} is seen through ${answering} of ${witnesses.length}, which meets the quorum. ${errors.map(messageOf).join(" ")}`;
      return { check: "DNS zone", status: "warn", message, fix: fixOf(errors[0]) };
    }
    return `${this.name} is seen through ${witnesses.map(({ label }) => label).join(", ")}.`;
  }
}
