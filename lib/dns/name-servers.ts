import { parseEndpoint } from "../inventory/address.js";
import { CertwheelError } from "../runtime/errors.js";
import { nameServersAt } from "./reply.js";
import { authoritativeServer, type DnsServer, type Resolver } from "./resolver.js";
import type { ZoneSettings } from "./settings.js";

/** Each name server of the zone, as the list of its addresses. */
export async function findNameServers(
  zone: ZoneSettings,
  resolver: Resolver,
  signal: AbortSignal,
): Promise<DnsServer[][]> {
  const port = zone.name_server_port;
  if (zone.name_servers) return zone.name_servers.map((text) => [authoritativeServer(parseEndpoint(text, port))]);

  const hosts = nameServersAt(await resolver.ask(zone.name, "NS", signal), zone.name);
  if (hosts.length === 0) {
    throw new CertwheelError(`${zone.name} has no NS records, so it is not a zone that a CA can find.`, {
      fix: `Delegate ${zone.name} from its parent zone, or correct its name in dns.zones.`,
    });
  }
  return Promise.all(
    hosts.map(async (hostName) => {
      const addresses = await addressesOf(hostName, resolver, signal);
      if (addresses.length > 0) return addresses.map((host) => authoritativeServer({ host, port }, hostName));
      throw new CertwheelError(`${hostName}, a name server of ${zone.name}, has no address.`, {
        fix: `Correct the NS records of ${zone.name}, or list its servers in the zone's name_servers.`,
      });
    }),
  );
}

async function addressesOf(host: string, resolver: Resolver, signal: AbortSignal): Promise<string[]> {
  const results = await Promise.allSettled([resolver.ask(host, "A", signal), resolver.ask(host, "AAAA", signal)]);
  const addresses = results
    .flatMap((result) => (result.status === "fulfilled" ? result.value.answers : []))
    .flatMap((record) => (record.type === "A" || record.type === "AAAA" ? [record.data] : []));
  const failure = results.find((result) => result.status === "rejected");
  if (addresses.length === 0 && failure) throw failure.reason;
  return addresses;
}
