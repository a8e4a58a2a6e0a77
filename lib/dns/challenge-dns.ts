import dns from "node:dns";
import { setMaxListeners } from "node:events";
import { parseEndpoint } from "../inventory/address.js";
import { isWithin, quoted } from "../inventory/names.js";
import type { ChallengeDns, TxtValue } from "../rotation/challenge-dns.js";
import { CertwheelError, InputError } from "../runtime/errors.js";
import { once } from "../runtime/memo.js";
import type { Services } from "../runtime/services.js";
import { checkCaa } from "./caa.js";
import { ChallengeZone, type ZoneServices } from "./challenge-zone.js";
import { traceDelegation } from "./delegation.js";
import type { DnsProviderType } from "./provider.js";
import { dnsProviders } from "./providers/registry.js";
import { type DnsServer, dohServer, Resolver, recursiveServer } from "./resolver.js";
import type { DnsSettings } from "./settings.js";
import { clientTrusting } from "./trusting-client.js";

const RECORD_NAME = /^(?=.{1,253}$)[a-z0-9_-]{1,63}(\.[a-z0-9_-]{1,63})*$/;
const TXT_VALUE = /^[\x20-\x7e]{1,255}$/;

/** Contacts nothing until it is used. */
export function createChallengeDns(
  settings: DnsSettings,
  services: ZoneServices,
  providers: readonly DnsProviderType[] = dnsProviders,
): ChallengeDns {
  const closing = new AbortController();
  const closed = closing.signal;
  setMaxListeners(0, closed);

  const servers = recursiveServers(settings, services);
  const fix = `Check dns.${settings.check === "doh" ? "doh_urls" : "resolvers"}: each must be reachable from here and resolve any name.`;
  const resolver = new Resolver(servers, { closed, fix });
  const witnesses =
    settings.check === "authoritative"
      ? undefined
      : servers.map((server) => ({ label: server.label, resolver: new Resolver([server], { closed, fix }) }));

  const zones = settings.zones.map((zone) => {
    const provider = providers.find(({ type }) => type === zone.provider);
    if (!provider) throw new InputError(`${zone.name} has the unknown DNS provider ${quoted(zone.provider)}.`);
    return new ChallengeZone(zone, provider, { services, resolver, witnesses, quorum: settings.quorum, closed });
  });
  const longestFirst = zones.toSorted((a, b) => b.name.length - a.name.length);
  const zoneOf = (name: string) => longestFirst.find((zone) => isWithin(name, zone.name));
  const territory = { resolver, zoneOf, home: zones[0]?.name };

  /** Runs `work` for each zone's share of the values, and fails only once all of it has ended. */
  async function byZone(values: readonly TxtValue[], work: (zone: ChallengeZone, own: TxtValue[]) => Promise<void>) {
    const shares = zones.map((zone) => ({ zone, own: values.filter(({ name }) => zoneOf(name) === zone) }));
    const results = await Promise.allSettled(
      shares.filter(({ own }) => own.length > 0).map(({ zone, own }) => work(zone, own)),
    );
    const failure = results.find((result) => result.status === "rejected");
    if (failure) throw failure.reason;
  }

  function refusal({ name, value }: TxtValue): CertwheelError | undefined {
    if (!RECORD_NAME.test(name) || !zoneOf(name)) {
      return new CertwheelError(`Refusing to change ${quoted(name)}: it is not a name in a configured zone.`, {
        fix: "Add its zone to dns.zones, or point the _acme-challenge CNAME at a plain name in one that is there.",
      });
    }
    if (TXT_VALUE.test(value)) return undefined;
    return new CertwheelError(`A TXT value for ${name} is not 1 to 255 printable ASCII characters.`);
  }

  function refuseAny(values: readonly TxtValue[]): void {
    const error = values.map(refusal).find(Boolean);
    if (error) throw error;
  }

  return {
    delegation: async (name, signal) => (await traceDelegation(name, territory, signal)).delegation,
    async target(name, signal) {
      const { delegation, problem } = await traceDelegation(name, territory, signal);
      if (problem) throw problem;
      return delegation.target;
    },
    checkCaa: (name, authority, signal) => checkCaa(name, authority, resolver, signal),
    async publish(values, signal) {
      refuseAny(values);
      await byZone(values, (zone, own) => zone.publish(own, signal));
    },
    isSeen: async (value, signal) => (await zoneOf(value.name)?.shows(value, signal)) ?? false,
    async withdraw(values, signal) {
      // A zone may have left the config since a value was stored. The others must still go.
      const removable = values.filter((value) => !refusal(value));
      await byZone(removable, (zone, own) => zone.withdraw(own, signal));
      refuseAny(values);
    },
    async inspect(signal) {
      if (zones.length > 0) return (await Promise.all(zones.map((zone) => zone.inspect(signal)))).flat();
      const fix = "Add the zone that takes TXT values to dns.zones.";
      return [{ check: "DNS zone", status: "fail", message: "No DNS zone is configured.", fix }];
    },
    async close() {
      await Promise.all(zones.map((zone) => zone.drained()));
      closing.abort(new CertwheelError("The DNS client has been closed."));
      await Promise.all(zones.map((zone) => zone.close()));
    },
  };
}

export function recursiveServers(
  { check, resolvers, doh_urls = [], doh_roots }: DnsSettings,
  services: Pick<Services, "http" | "readFile">,
): DnsServer[] {
  if (check === "doh") {
    const http = once(() => clientTrusting(doh_roots, services));
    return doh_urls.map((url) => dohServer(url, http));
  }
  return (resolvers ?? dns.getServers()).map((address) => recursiveServer(parseEndpoint(address, 53)));
}
