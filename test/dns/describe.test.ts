import { expect, test } from "vitest";
import { asChangeBatch } from "../../lib/dns/cname-formats.js";
import { providersOf } from "../../lib/dns/detect.js";
import { configBlock, describeProviders, providerNamed } from "../../lib/dns/providers/describe.js";
import { dnsProviders } from "../../lib/dns/providers/registry.js";
import { dnsSettings } from "../../lib/dns/settings.js";

test.each(dnsProviders)("$type has a valid config block and a description of every field", (provider) => {
  expect(dnsSettings.safeParse({ zones: [configBlock(provider)] }).error).toBeUndefined();
  expect(describeProviders([provider])[0].fields.filter(({ description }) => !description)).toEqual([]);
});

test("says which fields are secret or required, and their defaults", () => {
  const field = (type, name) => describeProviders([providerNamed(type)])[0].fields.find((each) => each.name === name);
  expect(field("powerdns", "api_key")).toMatchObject({ secret: true, required: true });
  expect(field("powerdns", "server_id")).toMatchObject({ secret: false, required: false, default: "localhost" });
  expect(field("script", "secrets")).toMatchObject({ secret: true, type: "object" });
});

test.each(
  Object.entries({
    azure: "ns1-03.azure-dns.com",
    cloudflare: "ada.ns.cloudflare.com",
    digitalocean: "ns1.digitalocean.com",
    dnsimple: "ns2.dnsimple-edge.net",
    dnsmadeeasy: "ns10.dnsmadeeasy.com",
    godaddy: "ns07.domaincontrol.com",
    googleclouddns: "ns-cloud-a1.googledomains.com",
    hetzner: "helium.ns.hetzner.de",
    linode: "ns1.linode.com",
    namecheap: "dns1.registrar-servers.com",
    ns1: "dns1.p01.nsone.net",
    ovh: "dns200.anycast.me",
    route53: "ns-1536.awsdns-00.co.uk",
    vultr: "ns1.vultr.com",
  }),
)("recognises %s by %s, and not by a name that only holds it", (type, host) => {
  expect(providersOf([host]).map((found) => providerNamed(found).type)).toEqual([type]);
  expect(providersOf([`${host}.example.com`])).toEqual([]);
});

test("refuses a change batch that Route 53 would refuse", () => {
  const to = (host) => ({ record: `_acme-challenge.${host}`, target: "t.example.net", status: "missing" });
  expect(() => asChangeBatch([to("a.example.com"), to("a.example.org")])).toThrow("example.com, example.org");
  expect(() => asChangeBatch(Array.from({ length: 501 }, (_, n) => to(`h${n}.example.com`)))).toThrow("501 records");
});
