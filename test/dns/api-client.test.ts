import { inspect } from "node:util";
import { expect, onTestFinished, test } from "vitest";
import { z } from "zod";
import { ApiClient, bearer } from "../../lib/dns/api-client.js";
import { uninterrupted as never } from "../../lib/runtime/waiting.js";
import { startSimulator } from "../lab/dns/simulator.js";
import { leapingClock } from "./contract.js";
import { failureOf, services } from "./fixtures.js";

async function clientOf(handle, token = "the-secret-token") {
  const server = await startSimulator({}, () => ({ handle }));
  onTestFinished(() => server.stop());
  const options = { label: "Acme", baseUrl: server.url, credentialFix: "Fix it.", authorize: bearer(`env:${token}`) };
  const api = new ApiClient(services(leapingClock()), options);
  const call = (request = {}) => api.call({ path: "/x", ...request }, z.object({ id: z.int() }), never());
  return { api, call, requests: server.requests };
}

test("hides a secret that the provider repeats, even where its words are cut off", async () => {
  const { call } = await clientOf(({ headers }) => ({
    status: 401,
    text: `${headers.authorization}\n${"x".repeat(265)} ${headers.authorization}`,
  }));
  const error = await failureOf(call());
  expect(error.message).toMatch(/^Acme refused the credential \(HTTP 401\): Bearer \[redacted\] x/);
  expect(inspect(error)).not.toContain("the-se");
});

test("refuses a credential that cannot be a header", async () => {
  const { call, requests } = await clientOf(() => ({}), "pasted\u200btoken");
  await expect(call()).rejects.toThrow(/outside ASCII/);
  expect(requests).toEqual([]);
});

test.each([{ text: "<html>Sign in</html>" }, { json: { id: "1" } }, {}])("takes %j for no success", async (reply) => {
  await expect((await clientOf(() => reply)).call()).rejects.toThrow(/Acme gave an answer that certwheel cannot read/);
});

test("repeats a POST that is in doubt only if it is marked repeatable", async () => {
  const { call, requests } = await clientOf(() => ({ status: 502 }));
  await expect(call({ method: "POST" })).rejects.toThrow(/HTTP 502/);
  expect(requests).toHaveLength(1);
  await expect(call({ method: "POST", repeatable: true })).rejects.toThrow(/HTTP 502/);
  expect(requests.length).toBeGreaterThan(2);
});

test("fails at once when it is asked to wait an hour", async () => {
  const { call, requests } = await clientOf(() => ({ status: 429, headers: { "retry-after": "3600" } }));
  await expect(call()).rejects.toThrow(/HTTP 429/);
  expect(requests).toHaveLength(1);
});

test("stops reading a list that never ends", async () => {
  const { api } = await clientOf(() => ({}));
  await expect(api.pages(async () => ({ items: [], next: 1 }))).rejects.toThrow(/more than 1000 pages/);
});
