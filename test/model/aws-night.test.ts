import { expect, test } from "vitest";
import { modelNight } from "./aws-night.js";

test("forty tasks that share one throttled Route 53 zone lose no rotation", async () => {
  const night = await modelNight(2000, { aws: { max_tasks: 40, batch_size: 50 } });
  expect(night.route53Refusals).toBeGreaterThan(100);
  expect(night).toMatchObject({ rotated: 2000, failed: 0 });
});
