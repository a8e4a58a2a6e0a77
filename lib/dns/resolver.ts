import type { RecordType } from "dns-packet";
import { type Endpoint, formatAddress } from "../inventory/address.js";
import { CertwheelError, messageOf } from "../runtime/errors.js";
import type { HttpClient } from "../runtime/http.js";
import { once } from "../runtime/memo.js";
import { Semaphore } from "../runtime/semaphore.js";
import { abortable } from "../runtime/waiting.js";
import { isConclusive, isReferral, type Reply } from "./reply.js";
import type { Limits } from "./transport.js";

const wire = once(() => import("./wire.js"));

/** Few enough that no socket buffer or per-client quota drops a query. */
const QUERIES_AT_ONCE = 32;
const TIMEOUTS_MS = [1500, 3000, 5000];

export interface DnsServer {
  /** How messages name it. */
  readonly label: string;
  /** Throws unless the server says what is at the name. */
  ask(name: string, type: RecordType, limits: Limits): Promise<Reply>;
}

/** The server answered, with an error. */
class Declined extends Error {}

function conclusive(reply: Reply): Reply {
  if (!isConclusive(reply)) throw new Declined(reply.rcode);
  return reply;
}

export function recursiveServer(endpoint: Endpoint): DnsServer {
  return {
    label: formatAddress(endpoint),
    async ask(name, type, limits) {
      const reply = conclusive(await (await wire()).askServer(endpoint, { name, type, recursive: true }, limits));
      if (isReferral(reply)) throw new Declined("it does not resolve names for this machine");
      return reply;
    },
  };
}

export function authoritativeServer(endpoint: Endpoint, hostName?: string): DnsServer {
  return {
    label: hostName ? `${hostName} at ${formatAddress(endpoint)}` : formatAddress(endpoint),
    async ask(name, type, limits) {
      const reply = conclusive(await (await wire()).askServer(endpoint, { name, type, recursive: false }, limits));
      if (!reply.authoritative && !isReferral(reply)) throw new Declined("it is not authoritative for the zone");
      return reply;
    },
  };
}

export function dohServer(url: string, http: () => Promise<HttpClient>): DnsServer {
  return {
    // The path of a private endpoint is often its only password.
    label: new URL(url).origin,
    async ask(name, type, { signal, timeoutMs }) {
      const limits = { signal, timeoutMs: 2 * timeoutMs };
      return conclusive(await (await wire()).askOverHttps(await http(), url, { name, type, recursive: true }, limits));
    },
  };
}

/** Asks servers that stand in for each other, until one answers. It caches nothing. */
export class Resolver {
  #servers: readonly DnsServer[];
  readonly #slots = new Semaphore(QUERIES_AT_ONCE);
  readonly #underWay = new Map<string, Promise<Reply>>();

  constructor(
    servers: readonly DnsServer[],
    private readonly options: { readonly closed: AbortSignal; readonly fix: string },
  ) {
    this.#servers = servers;
  }

  /** Callers with the same question at the same time share one query. */
  async ask(name: string, type: RecordType, signal: AbortSignal): Promise<Reply> {
    signal.throwIfAborted();
    const key = `${type} ${name}`;
    const reply =
      this.#underWay.get(key) ??
      this.#ask(name, type, TIMEOUTS_MS, this.options.closed).finally(() => this.#underWay.delete(key));
    this.#underWay.set(key, reply);
    return abortable(reply, signal);
  }

  /** One try at each server, for a caller that polls. */
  askOnce(name: string, type: RecordType, signal: AbortSignal): Promise<Reply> {
    return this.#ask(name, type, TIMEOUTS_MS.slice(0, 1), signal);
  }

  #ask(name: string, type: RecordType, timeouts: readonly number[], signal: AbortSignal): Promise<Reply> {
    return this.#slots.run(async () => {
      const failures = new Map<DnsServer, unknown>();
      for (const timeoutMs of timeouts) {
        for (const server of this.#servers) {
          try {
            const reply = await server.ask(name, type, { timeoutMs, signal });
            // Later queries start here, instead of each waiting for a dead server.
            if (failures.size > 0) this.#servers = [server, ...this.#servers.filter((other) => other !== server)];
            return reply;
          } catch (error) {
            signal.throwIfAborted();
            failures.set(server, error);
          }
        }
      }
      const reasons = [...failures].map(([{ label }, error]) => {
        const reason = messageOf(error);
        return reason.startsWith(label) ? reason : `${label}: ${reason}`;
      });
      const broken = [...failures.values()].some((error) => error instanceof Declined && error.message === "SERVFAIL");
      throw new CertwheelError(`The ${type} look-up of ${name} failed (${reasons.join("; ")}).`, {
        fix: broken ? `Check the name servers and DNSSEC of ${name}: a CA refuses on SERVFAIL too.` : this.options.fix,
      });
    }, signal);
  }
}
