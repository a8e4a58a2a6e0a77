import { afterAll, beforeAll, expect, test } from "vitest";
import { uninterrupted as never } from "../../lib/runtime/waiting.js";
import { startBind } from "../lab/bind.js";
import { openDns, scratchDir, scriptedServer } from "./fixtures.js";

const dir = scratchDir();
const CA = { caaIdentities: ["ca.example"], accountUrl: "https://ca.example/acct/1" };
const NEW_ACCOUNT = { ...CA, accountUrl: undefined };
const NAMELESS = { ...CA, caaIdentities: [] };
let bind;
let count = 0;

beforeAll(async () => {
  bind = await startBind({ dir });
});
afterAll(() => bind?.stop());

const check = (name, authority = CA, resolver = bind.address) =>
  openDns({ resolvers: [resolver] }).checkCaa(name, authority, never());

async function domainWith(records) {
  const domain = `d${count++}.example.com`;
  await bind.update(records.map((record) => `add ${domain} 1 CAA ${record}`));
  return domain;
}

test.each([
  ["a.b.", [], CA],
  ["", ['0 issue "other.example"', '0 ISSUE " CA.example ; x=y"'], CA],
  ["a.", ['0 iodef "mailto:pki@example.com"', '0 future "x"'], CA],
  ["a.", ['0 issuewild ";"'], CA],
  ["*.", ['0 issue ";"', '128 issuewild "ca.example"'], CA],
  ["", ['0 issue "ca.example; validationmethods=http-01,dns-01; accounturi=https://ca.example/acct/1"'], CA],
  ["", ['0 issue "ca.example; validationmethods=http-01"', '0 issue "ca.example"'], CA],
  ["", ['0 issue "other.example; accounturi=https://other.example/1"'], NAMELESS],
])("allows %s under %j", async (prefix, records, authority) => {
  await expect(check(prefix + (await domainWith(records)), authority)).resolves.toBeUndefined();
});

test.each([
  ["a.b.", ['0 issue "other.example"'], CA, /only issue "other.example"/],
  ["*.", ['0 issue "notca.example"'], CA, /only issue/],
  ["*.", ['0 issue "ca.example"', '0 issuewild ";"'], CA, /only issuewild/],
  ["", ['0 issue "ca.example; malformed"'], CA, /only issue/],
  ["", ['0 issue "ca.example"', '128 future "x"'], CA, /"future" is critical/],
  ["", ['0 issue "ca.example; validationmethods=http-01"'], CA, /leave out dns-01/],
  ["", ['0 issue "ca.example; accounturi=https://ca.example/acct/2"'], CA, /acct\/2.*acct\/1/],
  ["", ['0 issue "ca.example; accounturi=https://ca.example/acct/1"'], NEW_ACCOUNT, /not made yet/],
  ["", ['0 issue ";"'], NAMELESS, /every CA/],
  ["", ['128 future "x"'], NAMELESS, /every CA/],
])("refuses %s under %j", async (prefix, records, authority, message) => {
  await expect(check(prefix + (await domainWith(records)), authority)).rejects.toThrow(message);
});

test("prints the record to create, which then lets the CA issue", async () => {
  const domain = await domainWith(['0 issuewild "other.example"']);
  await expect(check(`*.a.${domain}`)).rejects.toMatchObject({
    fix: `Create: ${domain}. CAA 0 issuewild "ca.example"`,
  });
  await bind.update(`add ${domain} 1 CAA 0 issuewild "ca.example"`);
  await expect(check(`*.a.${domain}`)).resolves.toBeUndefined();
});

test("stops climbing at the first set", async () => {
  const domain = await domainWith(['0 issue ";"']);
  await bind.update(`add a.${domain} 1 CAA 0 issue "ca.example"`);
  await expect(check(`b.a.${domain}`)).resolves.toBeUndefined();
});

test("follows a CNAME, but climbs from the name and not from its target", async () => {
  const strict = await domainWith(['0 issue ";"']);
  await bind.update([`add at.example.com 1 CNAME ${strict}`, `add below.example.com 1 CNAME a.${strict}`]);
  await expect(check("at.example.com")).rejects.toThrow(`CAA at ${strict}`);
  await expect(check("below.example.com")).resolves.toBeUndefined();
});

test("refuses on SERVFAIL and on a CNAME loop", async () => {
  const failing = await scriptedServer(({ name }) => [{ flags: name === "example.com" ? 2 : 0 }]);
  await expect(check("a.example.com", CA, failing.address)).rejects.toThrow(/CAA look-up of example.com.*SERVFAIL/);
  const looping = await scriptedServer(({ name }) => [
    { answers: [{ type: "CNAME", name, data: name === "a.example" ? "b.example" : "a.example" }] },
  ]);
  await expect(check("a.example", CA, looping.address)).rejects.toThrow(/CNAMEs do not end/);
});
