import { getDomain } from "tldts";
import { quoted, withoutWildcard } from "../inventory/names.js";
import { CertwheelError, InputError } from "../runtime/errors.js";
import { zoneName } from "./fields.js";
import { nameServersAt } from "./reply.js";
import type { Resolver } from "./resolver.js";

const NAME_SERVERS: Record<string, RegExp> = {
  azure: /\.azure-dns\.(com|net|org|info)$/,
  cloudflare: /\.(ns\.cloudflare\.com|foundationdns\.(com|net|org))$/,
  digitalocean: /\.digitalocean\.com$/,
  dnsimple: /\.(dnsimple\.com|dnsimple-edge\.(com|net|org|io))$/,
  dnsmadeeasy: /\.dnsmadeeasy\.com$/,
  godaddy: /\.domaincontrol\.com$/,
  googleclouddns: /^ns-cloud-\w+\.googledomains\.com$/,
  hetzner: /\.ns\.hetzner\.(com|de)$/,
  linode: /\.linode\.com$/,
  namecheap: /\.registrar-servers\.com$/,
  ns1: /\.nsone\.net$/,
  ovh: /\.(ovh\.(net|ca)|anycast\.me)$/,
  route53: /\.awsdns-\d+\.(com|net|org|co\.uk)$/,
  vultr: /\.vultr\.com$/,
};

export class NoNameServers extends CertwheelError {}

export interface Detection {
  /** The zone that holds the domain. */
  readonly zone: string;
  readonly name_servers: readonly string[];
  /** Each provider type that one of the name servers belongs to. */
  readonly providers: readonly string[];
}

export function providersOf(nameServers: readonly string[]): string[] {
  return Object.entries(NAME_SERVERS).flatMap(([type, pattern]) =>
    nameServers.some((host) => pattern.test(host)) ? [type] : [],
  );
}

export async function detectProvider(typed: string, resolver: Resolver, signal: AbortSignal): Promise<Detection> {
  const parsed = zoneName.safeParse(withoutWildcard(typed.trim()));
  if (!parsed.success) throw new InputError(`${parsed.error.issues[0]?.message}.`);
  const domain = parsed.data;
  // Above this lie the registry's servers, which say nothing of the user's provider.
  const registered = getDomain(domain);
  if (!registered) throw new InputError(`${quoted(typed)} is not a domain that can be registered.`);

  for (let zone = domain; zone.length >= registered.length; zone = zone.slice(zone.indexOf(".") + 1)) {
    const name_servers = nameServersAt(await resolver.ask(zone, "NS", signal), zone);
    if (name_servers.length > 0) return { zone, name_servers, providers: providersOf(name_servers) };
  }
  throw new NoNameServers(`No name servers were found for ${domain}.`, {
    fix: "Check its spelling, or name a resolver that knows it with --resolver.",
  });
}
