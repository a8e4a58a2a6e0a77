import { expect, test } from "vitest";
import { z } from "zod";
import { pluginZone } from "../../lib/dns/plugin-zone.js";
import { dnsProviders } from "../../lib/dns/providers/registry.js";
import { dnsSettings } from "../../lib/dns/settings.js";

const zone = (name, more = {}) => ({ name, provider: "route53", hosted_zone_id: "Z1", ...more });

test.each([
  [" ACME.Example.NET. ", "acme.example.net"],
  ["bücher.example", "xn--bcher-kva.example"],
  ["_acme-challenge.Example.com", "_acme-challenge.example.com"],
])("reads the zone name %j", (typed, name) => {
  expect(dnsSettings.parse({ zones: [zone(typed)] }).zones[0].name).toBe(name);
});

test.each([
  [{ zones: [zone("a.example"), zone("A.example.")] }, "zones.1.name", /listed twice/],
  [{ zones: [zone("a b.example")] }, "zones.0.name", /not a host name/],
  [{ zones: [zone("a.example", { server: "x" })] }, "zones.0", /server/],
  [{ zones: [zone("a.example", { provider: "other" })] }, "zones.0.provider", /rfc2136/],
  [{ zones: [zone("a.example", { hosted_zone_id: "Z1/../x" })] }, "zones.0.hosted_zone_id", /hosted zone id/],
  [{ resolvers: ["127.0.0.1:99999"] }, "resolvers.0", /port/],
  [{ check: "doh" }, "doh_urls", /required/],
  [{ doh_urls: ["ftp://doh.example"] }, "doh_urls.0", /https/],
])("refuses %j, naming the key", (settings, path, message) => {
  const [issue] = dnsSettings.safeParse(settings).error.issues;
  expect(issue.path.join(".")).toBe(path);
  expect(issue.message).toMatch(message);
});

test("describes every key of every provider", () => {
  const { oneOf } = z.toJSONSchema(dnsSettings, { io: "input" }).properties.zones.items;
  expect(oneOf).toHaveLength([...dnsProviders, pluginZone].length);
  const keys = oneOf.flatMap(({ properties }) => Object.entries(properties));
  expect(keys.filter(([, key]) => !key.description)).toEqual([]);
});
