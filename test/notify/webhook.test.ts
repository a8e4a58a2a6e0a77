import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:https";
import { text } from "node:stream/consumers";
import { Webhook } from "standardwebhooks";
import { afterAll, beforeEach, expect, test } from "vitest";
import { createNotifier, notifierSettings } from "../../lib/notify/registry.js";
import { createHttpClient } from "../../lib/runtime/http.js";
import { uninterrupted } from "../../lib/runtime/waiting.js";
import { newCa, newLeaf } from "../x509/pki.js";

const SECRET = `whsec_${randomBytes(32).toString("base64")}`;
const ca = newCa("Hooks");
const { key, pem } = newLeaf(["IP:127.0.0.1"], ca);
let requests, answers;
const server = createServer({ key, cert: pem }, async (request, response) => {
  requests.push({ headers: request.headers, body: await text(request) });
  response.writeHead(answers.shift() ?? 204).end();
});
await once(server.listen(0, "127.0.0.1"), "listening");
afterAll(() => server.close());
beforeEach(() => {
  [requests, answers] = [[], []];
});

const error = { stage: "verify", message: 'naïve "text"\n😀', fix: "Mend it." };
const failure = { system_name: "a.example.com", status: "failed", days_left: 5, error };

async function send({ results = [failure], secret = SECRET, ...settings } = {}) {
  const url = `https://127.0.0.1:${server.address().port}/hook`;
  const parsed = notifierSettings.parse({ type: "webhook", url, secret: "env:S", roots: "ca.pem", ...settings });
  const notifier = await createNotifier(parsed, {
    clock: { now: Date.now, sleep: async () => {} },
    secrets: { read: async () => secret },
    http: createHttpClient,
    readFile: async () => Buffer.from(ca.pem),
  });
  await notifier.notify({ id: "run-1", results }, uninterrupted());
}

test("posts JSON that the Standard Webhooks library verifies, under one id through retries", async () => {
  answers.push(503, 429);
  await send();
  expect(requests).toHaveLength(3);
  expect(new Set(requests.map(({ headers }) => headers["webhook-id"])).size).toBe(1);
  const { body, headers } = requests[2];
  expect(new Webhook(SECRET).verify(body, headers)).toMatchObject({
    type: "certwheel.alert",
    data: { run: "run-1", topic: "run", urgency: "urgent", items: [{ kind: "failure", change: "new", ...failure }] },
  });
});

test("counts what does not fit", async () => {
  await send({ results: Array(9000).fill(failure) });
  const { items, not_listed } = JSON.parse(requests[0].body).data;
  expect(items.length + not_listed).toBe(9000);
  expect(requests[0].body.length).toBeLessThan(600_000);
});

test("fails at once on a refusal, a bad secret, an untrusted server or plain HTTP", async () => {
  answers.push(401);
  await expect(send()).rejects.toThrow("HTTP 401");
  await expect(send({ secret: "hunter2" })).rejects.toThrow("at least 24 bytes");
  await expect(send({ roots: undefined })).rejects.toThrow("certificate");
  expect(requests).toHaveLength(1);
  const plain = { type: "webhook", url: "http://hooks.example.com", secret: "env:S" };
  expect(notifierSettings.safeParse(plain).success).toBe(false);
});
