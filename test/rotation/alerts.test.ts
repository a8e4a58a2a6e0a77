import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { DAY } from "../../lib/runtime/clock.js";
import { startSlack } from "../lab/slack.js";
import { createWorld, hosts, START } from "../model/world.js";

const NAME = "h00.example.com";
let slack;
beforeEach(async () => {
  slack = await startSlack();
  vi.stubEnv("HOOK", slack.webhookUrl);
});
afterEach(() => slack.stop());

const hook = { type: "slack", webhook_url: "env:HOOK", mention: "S123" };
const failed = (message, more = {}, stage = "issue") => ({
  system_name: NAME,
  status: "failed",
  error: { stage, message, fix: "Mend it." },
  ...more,
});
const fared = (status, more = {}) => ({ system_name: NAME, status, ...more });

/** `night` reports a day after the last one, and returns what Slack then showed. */
async function nights({ notify = [hook], ...options } = {}) {
  const expiry = new Date(START + 900 * DAY).toISOString().slice(0, 19);
  const world = await createWorld({ assets: hosts(1, { certificate_expiration: expiry }), ...options });
  const { wiring } = await world.open({ notify });
  let day = 0;
  const night = async (results, more = {}) => {
    await world.clock.drive(world.clock.sleep(DAY));
    await wiring.notify({ id: `run-${day++}`, results: [results].flat(), ...more });
    return slack.messages
      .splice(0)
      .map(({ text }) => text)
      .join("\n");
  };
  return { ...world, wiring, night };
}

test("an unchanged failure is recalled weekly, escalates at 14, 7 and 3 days, and is then told at every run", async () => {
  const { night } = await nights();
  const told = [];
  for (let days_left = 26; days_left >= 0; days_left--) {
    const text = await night(failed("no CNAME", { days_left }));
    if (text) told.push(`${days_left} ${/^[A-Z]*/.exec(text)[0]}${text.includes("<!subteam^S123>") ? "!" : ""}`);
  }
  expect(told.join()).toBe("26 ,19 ,14 EXPIRING,7 URGENT!,3 CRITICAL!,2 CRITICAL!,1 CRITICAL!,0 CRITICAL!");
});

test("times, ids and counts make no news, but a new stage or cause does", async () => {
  const { night } = await nights();
  await night(failed("https://ca.test/order/abcXYZ got HTTP 500 at Mon, 04 Jan 2027 02:00:01, 1 try, id 9f2c"));
  const again = "https://ca.test/order/Q_rs got HTTP 500 at Tue, 05 Feb 2027 02:10:44, 3 try, id beef";
  expect(await night(failed(again))).toBe("");
  expect(await night(failed(again.replace("500", "403")))).toContain("has changed");
  expect(await night(failed(again.replace("500", "403"), {}, "request"))).toContain("failed at request");
});

test("a back-off clears nothing and still escalates, and a rotation clears once", async () => {
  const { night } = await nights();
  await night(failed("no CNAME", { days_left: 16 }));
  expect(await night(fared("deferred", { reason: "backing off", days_left: 15 }))).toBe("");
  expect(await night(fared("deferred", { reason: "backing off", days_left: 14 }))).toContain("Cause: no CNAME");
  expect(await night(fared("rotated", { days_left: 89 }))).toContain("has cleared: it was rotated");
  expect(await night(fared("skipped", { days_left: 88 }))).toBe("");
});

test("a failed rollback is told at every run, but once in each", async () => {
  const { night } = await nights();
  const more = { days_left: 60, rollback: { status: "failed", message: "stuck" }, certificate_authority: "second" };
  expect(await night(failed("no reload", more, "activate"))).toContain("Signed by: second");
  expect(await night(failed("no reload", more, "activate"))).toContain("THE ROLLBACK FAILED");
  expect(await night(failed("no reload", more, "activate"), { id: "run-1" })).toBe("");
  expect(await night(fared("deferred", { days_left: 58 }))).toContain("THE ROLLBACK FAILED");
});

test("risks, deferrals near expiry and fallbacks are news", async () => {
  const { night } = await nights();
  expect(await night(fared("deferred", { reason: "paused", days_left: 20 }))).toBe("");
  expect(await night(fared("deferred", { reason: "paused", days_left: 14 }))).toContain("Deferred: paused");
  const rotated = fared("rotated", { certificate_authority: "second", instead_of: "first" });
  expect(await night(rotated)).toContain("Signed by: second, instead of first");
  expect(await night(fared("skipped", { risks: ["No window."] }))).toContain("Risk: No window.");
  expect(await night(fared("skipped", { risks: ["No window."] }))).toBe("");
  expect(await night(fared("skipped"))).toContain("has cleared");
});

test("an asset with no outcome clears only if the report leaves out those that are well, or it is gone", async () => {
  const { night, engine } = await nights();
  await night(failed("no route"));
  expect(await night([])).toBe("");
  expect(await night([], { omits_well: true })).toContain("has cleared");
  await night(failed("no route"));
  await engine.saveAsset({ system_name: NAME, certificate_expiration: "2027-01-20T00:00:00" });
  expect(await night([], { omits_well: true })).toBe("");
  await engine.removeAssets([NAME]);
  expect(await night([])).toContain("removed from the inventory");
});

test("topics are kept apart", async () => {
  const { night } = await nights();
  expect(await night(failed("drift"), { topic: "check" })).toContain("certwheel check: 1 asset failed");
  expect(await night(fared("skipped"))).toBe("");
  expect(await night(fared("deferred", { days_left: 2 }), { topic: "check" })).toBe("");
  expect(await night(failed("drift"), { topic: "check" })).toBe("");
});

test("a run that fails as a whole is told each time, and so is its end", async () => {
  const { night } = await nights();
  const problem = { message: "No routing file.", fix: "Restore it." };
  for (const _ of [1, 2]) expect(await night([], { problem })).toContain("a run failed");
  expect(await night([])).toContain("working again");
  expect(await night([])).toBe("");
});

test("only the notifier that missed a digest gets it again", async () => {
  const bot = { type: "slack", bot_token: "env:BOT", channel: slack.channel, api_url: slack.apiUrl };
  const { night } = await nights({ notify: [hook, bot] });
  const digests = async () => (await night(failed("no CNAME"))).match(/^Cause/gm)?.length ?? 0;
  expect(await digests()).toBe(1);
  vi.stubEnv("BOT", slack.token);
  expect([await digests(), await digests()]).toEqual([1, 0]);
});

test("everything is sent while the store is down", async () => {
  const { night, store } = await nights();
  await night(failed("no CNAME"));
  store.page = () => Promise.reject(new Error("down"));
  expect(await night(failed("no CNAME"))).toContain("no CNAME");
});

test("a risk that outlasts a rotation is not said to have cleared", async () => {
  const { night, run } = await nights({ assets: hosts(1), authorities: { ca: { lifetime: 3.9 * DAY } } });
  await run();
  const [{ risks }] = (await run()).results;
  expect(await night(fared("skipped", { risks }))).toContain("too slow");
  expect(await night(fared("rotated"))).toBe("");
});
