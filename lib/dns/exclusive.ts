import type { Leases } from "../rotation/leases.js";
import { MINUTE } from "../runtime/clock.js";
import type { HttpClient } from "../runtime/http.js";
import type { Services } from "../runtime/services.js";
import { anyOf } from "../runtime/waiting.js";
import type { DnsProvider, DnsProviderType, Zone } from "./provider.js";

const WAIT_MS = 10 * MINUTE;

export interface DnsServices extends Services {
  /** Absent only where no other process can be writing. */
  readonly leases?: Pick<Leases, "hold" | "review">;
}

/** Creates a zone's provider. An `exclusive` one then writes only under a lease on the whole zone. */
export async function createProvider(
  type: DnsProviderType,
  zone: Zone & Record<string, unknown>,
  { leases, ...services }: DnsServices,
): Promise<DnsProvider> {
  if (!type.exclusive || !leases) return type.create(zone, zone, services);

  // A process that was suspended past its lease must not write back the zone as it was before.
  const fenced = (client: HttpClient): HttpClient => ({
    send(request) {
      leases.review();
      return client.send(request);
    },
    close: () => client.close(),
  });
  const provider = await type.create(zone, zone, { ...services, http: (options) => fenced(services.http(options)) });
  const alone =
    (action: "add" | "remove"): DnsProvider["add"] =>
    (records, signal) =>
      leases.hold([{ key: `DNS zone ${zone.name}` }], { signal, waitMs: WAIT_MS }, (lost) =>
        provider[action](records, anyOf([signal, lost])),
      );
  const { settled, lookUp, inspect, close } = provider;
  return {
    add: alone("add"),
    remove: alone("remove"),
    ...(settled && { settled: settled.bind(provider) }),
    ...(lookUp && { lookUp: lookUp.bind(provider) }),
    ...(inspect && { inspect: inspect.bind(provider) }),
    ...(close && { close: close.bind(provider) }),
  };
}
