import { inspect } from "node:util";
import fc from "fast-check";
import { afterEach, beforeEach, expect, it } from "vitest";
import { createNotifier, notifierSettings } from "../../lib/notify/registry.js";
import { createHttpClient } from "../../lib/runtime/http.js";
import { uninterrupted } from "../../lib/runtime/waiting.js";
import { type Slack, startSlack } from "../lab/slack.js";

let slack: Slack;
let waits: number[];
beforeEach(async () => {
  slack = await startSlack();
  waits = [];
});
afterEach(() => slack.stop());

const webhook = { webhook_url: "env:SECRET" };
const bot = () => ({ bot_token: "env:SECRET", channel: slack.channel, api_url: slack.apiUrl });

const failure = (system_name: string, more = {}) => ({
  system_name,
  status: "failed",
  error: { stage: "preflight", message: "_acme-challenge has no CNAME", fix: "Create it." },
  ...more,
});

async function send(results = [failure("a.example.com")], settings: object = webhook, secret = slack.webhookUrl) {
  const http = createHttpClient();
  const notifier = await createNotifier(notifierSettings.parse({ type: "slack", ...settings }), {
    clock: { now: Date.now, sleep: async (ms) => void waits.push(ms) },
    secrets: { read: async () => secret },
    http: () => http,
  });
  await notifier.notify({ id: "run-1", results }, uninterrupted()).finally(() => http.close());
  return slack.messages.at(-1);
}

it("sends one digest, most urgent first, with all that is needed to act", async () => {
  const error = { stage: "verify", message: "the old certificate is served", fix: "Check reload." };
  const { text } = await send([
    failure("later.example.com", { days_left: 20.7, error, rollback: { status: "verified", message: "" } }),
    { system_name: "fine.example.com", status: "rotated" },
    failure("soon.example.com", { days_left: 1 }),
    failure("unknown.example.com"),
    failure("expired.example.com", { days_left: -3 }),
    failure("down.example.com", { days_left: 60, error, rollback: { status: "failed", message: "no login" } }),
  ]);
  expect(slack.messages).toHaveLength(1);
  expect(text.match(/^\w+(?=\.example)/gm)).toEqual(["down", "expired", "unknown", "soon", "later"]);
  expect(text).toContain(
    "later.example.com failed at verify (20 days left)\nCause: the old certificate is served\nFix: Check reload.\nRolled back: yes",
  );
  for (const part of ["5 assets failed", "FAILED: no login", "(EXPIRED)", "not needed", "1 rotated, 5 failed"]) {
    expect(text).toContain(part);
  }
});

it("sends nothing when all is well", async () => {
  await send([{ system_name: "a.example.com", status: "rotated" }]);
  expect(slack.requests()).toBe(0);
});

it("posts with a bot token", async () => {
  expect((await send(undefined, bot(), slack.token)).text).toContain("a.example.com failed");
});

it("keeps a device's words as text", async () => {
  const message = "<!channel> <https://evil.example|click> & *.a_b_c.example";
  const sent = await send([failure("<@U1>", { error: { stage: "install", message, fix: "a\nRolled back: yes" } })]);
  expect(sent.controls).toEqual([]);
  expect(sent.text).toContain(message);
  expect(sent.text.match(/^Rolled back/gm)).toHaveLength(1);
});

it("keeps within Slack's limits and accounts for every asset", async () => {
  const unit = fc.constantFrom("&", "<", "a", '"', "😀", " ", "<!here>");
  const text = fc.tuple(unit, fc.nat(5000)).map(([part, times]) => part.repeat(times));
  const fits = fc.asyncProperty(fc.integer({ min: 1, max: 300 }), text, async (count, words) => {
    const more = {
      error: { stage: "rollback", message: words, fix: words },
      rollback: { status: "failed", message: words },
    };
    const sent = await send(Array.from({ length: count }, (_, n) => failure(`h${n}${words}`, more)));
    const listed = sent.text.match(/^Cause:/gm).length;
    expect(listed + Number(/^and (\d+) more/m.exec(sent.text)?.[1] ?? 0)).toBe(count);
    expect(sent.controls).toEqual([]);
    expect(sent.raw).not.toMatch(/&(?!amp;|lt;|gt;)|\\ud8/);
  });
  await fc.assert(fits, { seed: 2, numRuns: 40 });
});

it("waits as long as a 429 asks, and outlasts a short outage", async () => {
  slack.failNext({ status: 429, headers: { "retry-after": "7" } });
  slack.failNext({ status: 500 });
  slack.failNext("drop");
  await send();
  expect([waits[0], slack.messages.length]).toEqual([7000, 1]);
});

it("gives up on a wait of an hour, and on a lasting outage", async () => {
  slack.failNext({ status: 429, headers: { "retry-after": "3600" } });
  await expect(send()).rejects.toThrow("HTTP 429");
  expect(waits).toEqual([]);
  slack.failNext({ status: 503 }, 4);
  await expect(send()).rejects.toThrow("HTTP 503");
});

it("fails on a refusal that comes with HTTP 200", async () => {
  await expect(send(undefined, bot(), "xoxb-wrong")).rejects.toThrow("invalid_auth");
  await expect(send(undefined, { ...bot(), channel: "#other" }, slack.token)).rejects.toMatchObject({
    fix: expect.stringContaining("invite the bot"),
  });
  slack.failNext({ status: 200, body: "<html>Sign in to the proxy</html>" });
  await expect(send()).rejects.toThrow("an unexpected answer");
  expect(slack.requests()).toBe(3);
});

it("never shows the webhook URL or the token in an error", async () => {
  const url = slack.webhookUrl;
  const caught = (settings, secret) => send(undefined, settings, secret).catch((error) => error);
  slack.failNext({ status: 403, body: `Access to ${url} is denied` });
  const errors = [await caught(webhook, url), await caught(webhook, `${url}x`), await caught(webhook, `"${url}"`)];
  errors.push(await caught(bot(), `${slack.token}\nmore`));
  slack.failNext("drop", 4);
  errors.push(await caught(webhook, url));
  expect(errors.map(({ message }) => /403|no_service|not an https|not a token|hang up/.exec(message)?.[0])).toEqual([
    "403",
    "no_service",
    "not an https",
    "not a token",
    "hang up",
  ]);
  expect(inspect(errors, { depth: 9 })).not.toMatch(/services\/T0000|xoxb-\w/);
});

it.each([
  ["webhook_url", {}],
  ["webhook_url", { webhook_url: "https://hooks.example.com/secret" }],
  ["channel", { bot_token: "env:T" }],
  ["bot_token", { ...webhook, bot_token: "env:T" }],
  ["api_url", { bot_token: "env:T", channel: "C1", api_url: "http://slack.example.com/api" }],
])("names %s in settings that cannot work (%#)", (key, settings) => {
  expect(notifierSettings.safeParse({ type: "slack", ...settings }).error?.issues[0].path).toEqual([key]);
});
