import type { DnsProviderType } from "../provider.js";
import { azure } from "./azure.js";
import { cloudflare } from "./cloudflare.js";
import { digitalocean } from "./digitalocean.js";
import { dnsimple } from "./dnsimple.js";
import { dnsmadeeasy } from "./dnsmadeeasy.js";
import { godaddy } from "./godaddy.js";
import { googleclouddns } from "./googleclouddns.js";
import { hetzner } from "./hetzner.js";
import { linode } from "./linode.js";
import { manual } from "./manual.js";
import { namecheap } from "./namecheap.js";
import { ns1 } from "./ns1.js";
import { ovh } from "./ovh.js";
import { powerdns } from "./powerdns.js";
import { rfc2136 } from "./rfc2136/provider.js";
import { route53 } from "./route53/provider.js";
import { script } from "./script/provider.js";
import { vultr } from "./vultr.js";
import { webhook } from "./webhook.js";

export const dnsProviders: readonly [DnsProviderType, ...DnsProviderType[]] = [
  rfc2136,
  route53,
  cloudflare,
  digitalocean,
  dnsimple,
  hetzner,
  linode,
  ns1,
  vultr,
  googleclouddns,
  azure,
  ovh,
  godaddy,
  dnsmadeeasy,
  namecheap,
  powerdns,
  webhook,
  script,
  manual,
];
