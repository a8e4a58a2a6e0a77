import { readFile } from "node:fs/promises";
import type { Config } from "../config/config.js";
import { recursiveServers } from "../dns/challenge-dns.js";
import { type Detection, detectProvider } from "../dns/detect.js";
import { configBlock, providerNamed } from "../dns/providers/describe.js";
import { Resolver } from "../dns/resolver.js";
import { dnsSettings } from "../dns/settings.js";
import { parseAddress } from "../inventory/address.js";
import { createHttpClient, type HttpClient, type HttpOptions } from "../runtime/http.js";
import { uninterrupted } from "../runtime/waiting.js";

export interface DetectedZone extends Detection {
  /** An entry for `dns.zones`, if the name servers are those of one provider. */
  readonly config: Record<string, unknown> | undefined;
}

export interface DetectOptions {
  /** host[:port]. Default: the config's resolvers, else the system's. */
  readonly resolver?: string | undefined;
  readonly config?: Config | undefined;
  readonly signal?: AbortSignal | undefined;
}

/** Recognises a domain's DNS provider by its name servers. Needs no store and no config. */
export async function detectZone(domain: string, options: DetectOptions = {}): Promise<DetectedZone> {
  const { resolver, config, signal = uninterrupted() } = options;
  if (resolver !== undefined) parseAddress(resolver);
  const settings =
    resolver === undefined && config
      ? config.settings.dns
      : dnsSettings.parse({ resolvers: resolver === undefined ? undefined : [resolver] });
  let client: HttpClient | undefined;
  const servers = recursiveServers(settings, {
    http: (httpOptions?: HttpOptions) => {
      client ??= createHttpClient(httpOptions);
      return client;
    },
    readFile: config?.readFile ?? readFile,
  });
  const fix = "Name a resolver that can be reached from here with --resolver.";
  try {
    const found = await detectProvider(domain, new Resolver(servers, { closed: signal, fix }), signal);
    const [only, ...others] = found.providers;
    return { ...found, config: only && others.length === 0 ? configBlock(providerNamed(only), found.zone) : undefined };
  } finally {
    client?.close();
  }
}
