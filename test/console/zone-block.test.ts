import { expect, test } from "vitest";
import { inputName, isOneSecret, zoneBlock } from "../../lib/console/views/dns/zone-block.js";
import { configBlock, describeProviders, providerNamed } from "../../lib/dns/providers/describe.js";
import { dnsSettings } from "../../lib/dns/settings.js";

const typed = (values) => ({ text: (name) => ({ "zone-name": "acme.example.net", ...values })[name] ?? "" });
const providers = describeProviders();
const powerdns = providers.find(({ type }) => type === "powerdns");
const filled = { "provider-api_url": "https://dns.example.net", "provider-api_key": "hunter2" };

test.each(providers)("the form of $type gives a block that the config takes, with no secret in it", (provider) => {
  const example = configBlock(providerNamed(provider.type));
  const textFor = (field) => {
    const value = example[field.name] ?? field.default ?? "";
    return isOneSecret(field) && field.required ? "hunter2" : typeof value === "string" ? value : JSON.stringify(value);
  };
  const values = Object.fromEntries(provider.fields.map((field) => [inputName("provider", field), textFor(field)]));
  const { block, secrets } = zoneBlock(provider, typed({ ...values, "zone-name_servers": "192.0.2.1, 192.0.2.2" }), []);
  expect(dnsSettings.parse({ zones: [block] }).zones[0].name_servers).toHaveLength(2);
  expect(JSON.stringify(block)).not.toContain("hunter2");
  for (const name of secrets.keys()) expect(Object.values(block)).toContain(`vault:${name}`);
});

test("a secret that is in the vault already is not written over", () => {
  const { secrets } = zoneBlock(powerdns, typed(filled), ["dns-acme.example.net-api_key"]);
  expect([...secrets]).toEqual([["dns-acme.example.net-api_key-2", "hunter2"]]);
});

test("with no vault, a secret must be a reference", () => {
  expect(() => zoneBlock(powerdns, typed(filled), undefined)).toThrow("must be a reference");
  const { block, secrets } = zoneBlock(powerdns, typed({ ...filled, "provider-api_key": "env:KEY" }), undefined);
  expect([block.api_key, secrets.size]).toEqual(["env:KEY", 0]);
});
