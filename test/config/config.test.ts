import { expect, test } from "vitest";
import { parseConfig } from "../../lib/config/config.js";
import { matchesHost, normaliseHostRule } from "../../lib/config/hosts.js";

const login = { username: "deploy", private_key: "file:id", hosts: ["127.0.0.1"] };
const zone = {
  name: "acme.example.net",
  provider: "rfc2136",
  server: "127.0.0.1",
  tsig_name: "k",
  tsig_secret: "env:K",
};

test.each([
  [{ profile: {} }, 'unknown key "profile" (did you mean "profiles"?)'],
  [{ store: { type: "sqllite" } }, /store\.type: must be one of .*\(did you mean "sqlite"\?\)/],
  [{ profiles: { web: { relaod: "x" } } }, 'profiles.web: unknown key "relaod" (did you mean "reload"?)'],
  [{ profiles: { web: { credentail: "x" } } }, '(did you mean "credential"?)'],
  [{ profiles: { web: { cert_path: "relative.pem" } } }, "profiles.web.cert_path: must be an absolute path"],
  [{ profiles: { web: { key_type: "rsa2084" } } }, '(did you mean "rsa2048"?)'],
  [{ profiles: { a: { credential: "wbe" } }, credentials: { web: login } }, 'profiles.a.credential: "wbe" is not in'],
  [{ credentials: { web: { ...login, hosts: undefined } } }, "credentials.web.hosts: is required"],
  [{ credentials: { web: { ...login, hosts: ["10.0.0.*"] } } }, "credentials.web.hosts[0]:"],
  [{ dns: { zones: [{ ...zone, provider: "route-53" }] } }, '(did you mean "route53"?)'],
  [
    { dns: { zones: [{ ...zone, tsig_nmae: "k" }] } },
    'dns.zones[0]: unknown key "tsig_nmae" (did you mean "tsig_name"?)',
  ],
  [{ certificate_authorities: { mine: {} } }, "certificate_authorities.mine.directory: is required"],
  [{ concurrency: "4" }, "concurrency: must be a number"],
  [[], "must be an object"],
])("refuses %j by name", (config, message) => {
  expect(() => parseConfig(config)).toThrow(message);
});

test("refuses a secret written into the config, without repeating it", () => {
  const parse = () => parseConfig({ credentials: { web: { ...login, password: "hunter2-marker" } } });
  expect(parse).toThrow("credentials.web.password: must be a reference");
  expect(parse).not.toThrow("hunter2");
});

test.each([
  ["*.example.com", "a.b.example.com", true],
  ["*.example.com", "example.com", false],
  ["*.example.com", "a.example.com.evil.test", false],
  ["*.example.com", "notexample.com", false],
  ["fw*.example.com", "fw12.example.com", true],
  ["fw*.example.com", "fw.other.example.com", false],
  ["FW1.Example.com.", "fw1.example.com", true],
  ["fw1.example.com", "fw1xexample.com", false],
  ["127.0.0.0/24", "127.0.0.200", true],
  ["127.0.0.0/24", "127.0.1.1", false],
  ["127.0.0.0/8", "localhost", false],
  ["::1", "0:0:0:0:0:0:0:1", true],
  ["1*", "127.0.0.1", "refused"],
  ["*", "127.0.0.1", true],
])("the hosts entry %s and the host %s: %s", (rule, host, expected) => {
  if (expected === "refused") expect(() => normaliseHostRule(rule)).toThrow("write a range");
  else expect(matchesHost(normaliseHostRule(rule), host)).toBe(expected);
});
