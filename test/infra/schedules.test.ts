import { expect, test } from "vitest";
import { awsSettings } from "../../lib/config/aws.js";
import { checkScheduleOf, checkSilenceOf, longestGap } from "../../lib/infra/schedules.js";

test.each([
  ["cron(0 2 * * ? *)", 24, "cron(0 0 * * ? *)"],
  ["cron(30 1,5 * * ? *)", 20, "cron(30 23 * * ? *)"],
  ["cron(0 3/6 ? * * *)", 6, "cron(0 1 * * ? *)"],
  ["cron(*/15 * * * ? *)", 0.25, "cron(0 22 * * ? *)"],
  ["cron(0 22-2 * * ? *)", 20, "cron(0 22 * * ? *)"],
  ["rate(90 minutes)", 1.5, "cron(0 0 * * ? *)"],
])("%s leaves up to %d hours between runs, and is checked at %s", (schedule, gap, check) => {
  expect(longestGap(schedule)).toBe(gap);
  expect(checkScheduleOf(awsSettings.parse({ schedule }))).toBe(check);
});

test("the check can have a schedule of its own, or none", () => {
  const given = (check_schedule) => checkScheduleOf(awsSettings.parse({ check_schedule }));
  expect(given("cron(0 6 ? * MON-FRI *)")).toBe("cron(0 6 ? * MON-FRI *)");
  expect(given("off")).toBeUndefined();
});

test.each([
  [undefined, 26],
  ["rate(90 minutes)", 4],
  ["rate(6 days)", 146],
  ["cron(0 0,6 ? * * *)", 20],
  ["rate(7 days)", undefined],
  ["cron(0 6 ? * MON-FRI *)", undefined],
  ["off", undefined],
])("checks at %s are missed after %s hours", (check_schedule, hours) => {
  expect(checkSilenceOf(awsSettings.parse({ check_schedule }))).toBe(hours);
});
