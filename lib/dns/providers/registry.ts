import type { DnsProviderType } from "../provider.js";
import { rfc2136 } from "./rfc2136/provider.js";
import { route53 } from "./route53/provider.js";

export const dnsProviders: readonly [DnsProviderType, ...DnsProviderType[]] = [rfc2136, route53];
