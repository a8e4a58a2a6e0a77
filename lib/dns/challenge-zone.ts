import type { TxtValue } from "../rotation/challenge-dns.js";
import type { Finding } from "../rotation/finding.js";
import { MINUTE, SECOND } from "../runtime/clock.js";
import { CertwheelError, fixOf, messageOf } from "../runtime/errors.js";
import { once } from "../runtime/memo.js";
import type { Services } from "../runtime/services.js";
import { abortable } from "../runtime/waiting.js";
import { expiring } from "./expiring.js";
import { findNameServers } from "./name-servers.js";
import { awaitPropagation, type Witness } from "./propagation.js";
import type { DnsProvider, DnsProviderType, ZoneEntry } from "./provider.js";
import { aliasAt, recordsAt, zoneEntryOf } from "./reply.js";
import { Resolver } from "./resolver.js";
import type { ZoneSettings } from "./settings.js";
import { WriteQueue } from "./write-queue.js";

const GATHER_MS = 5;

export interface ZoneContext {
  readonly services: Services;
  readonly resolver: Resolver;
  /** Who must show a value. Absent when that is the zone's own name servers. */
  readonly witnesses: readonly Witness[] | undefined;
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
      this.#opened = await type.create(settings, settings, services);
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
    const { clock } = this.context.services;
    const witnesses = await this.#witnesses(signal);
    await this.#writes.add(values, signal);
    const delay = this.settings.propagation_delay_seconds;
    if (delay) await clock.sleep(delay * SECOND, signal);
    await awaitPropagation(values, witnesses, { zone: this.settings, clock, signal });
  }

  withdraw(values: readonly TxtValue[], signal: AbortSignal): Promise<void> {
    return this.#writes.remove(values, signal);
  }

  async inspect(signal: AbortSignal): Promise<Finding[]> {
    const finding = async (check: string, look: () => Promise<string | undefined>): Promise<Finding[]> => {
      try {
        const message = await look();
        return message === undefined ? [] : [{ check, status: "ok", message }];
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

  async #witnesses(signal: AbortSignal): Promise<readonly Witness[]> {
    return this.context.witnesses ?? (await abortable(this.#nameServers(), signal)).each;
  }

  async #inspectWitnesses(signal: AbortSignal): Promise<string> {
    const witnesses = await this.#witnesses(signal);
    await Promise.all(
      witnesses.map(async ({ label, resolver }) => {
        const records = recordsAt(await resolver.ask(this.name, "SOA", signal), this.name);
        if (records.some(({ type }) => type === "SOA")) return;
        throw new CertwheelError(`${label} knows no zone ${this.name}.`, {
          fix: `Delegate ${this.name} from its parent zone, or correct its name in dns.zones.`,
        });
      }),
    );
    return `${this.name} is seen through ${witnesses.map(({ label }) => label).join(", ")}.`;
  }
}
