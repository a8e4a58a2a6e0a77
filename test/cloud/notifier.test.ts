import { mkdtempSync } from "node:fs";
import { join } from "node:path";
import { afterAll, afterEach, beforeAll, beforeEach, expect, test, vi } from "vitest";
import { notifier } from "../../lib/cloud/notifier.js";
import { runsIn } from "../../lib/cloud/runs.js";
import { scanner } from "../../lib/cloud/scanner.js";
import { parseConfig } from "../../lib/config/config.js";
import { Engine } from "../../lib/engine/engine.js";
import { wire } from "../../lib/engine/wiring.js";
import { openSqliteStore } from "../../lib/store/sqlite/sqlite-store.js";
import { scratchFolder } from "../lab/cli.js";
import { startSlack } from "../lab/slack.js";

const dir = scratchFolder();
const ARN = "arn:aws:states:eu-west-1:111122223333:execution:certwheel-test:one";
let slack;
let wiring;

const prepare = (input) => scanner({ execution: { name: "one", input } }, wiring);
const report = () => notifier({ report: { run: "one", execution_arn: ARN } }, wiring);
const ended = (detail) =>
  notifier(
    { "detail-type": "Step Functions Execution Status Change", detail: { executionArn: ARN, name: "one", ...detail } },
    wiring,
  );
const addAssets = (count) => {
  const rows = Array.from({ length: count }, (_, n) => `h${n}.example.com,linux`);
  return new Engine(wiring).importAssets(Buffer.from(["system_name,host_platform", ...rows].join("\n")));
};

beforeAll(async () => {
  slack = await startSlack();
  vi.stubEnv("CERTWHEEL_CLUSTER_ARN", "cluster");
  vi.spyOn(process.stdout, "write").mockReturnValue(true);
});
afterAll(() => slack.stop());
beforeEach(async () => {
  slack.messages.length = 0;
  const config = parseConfig({
    store: { type: "dynamodb", name: "certwheel-test" },
    certificate_authorities: { ca: { directory: "https://127.0.0.1:1/dir" } },
    profiles: { linux: {} },
    notify: [{ type: "slack", webhook_url: "env:HOOK" }],
  });
  const store = openSqliteStore(join(mkdtempSync(join(dir, "store-")), "db"));
  wiring = await wire(config, { store, environment: { HOOK: slack.webhookUrl } });
  await addAssets(1);
});
afterEach(() => wiring.close());

test.each([
  [{ asset: ["h0.example.com"] }, 'unknown key "asset" (did you mean "assets"?)'],
  [{ assets: "h0.example.com" }, "assets: must be a list"],
  [{ assets: [] }, "must name at least one asset"],
  [{ assets: [{ host: "h0.example.com" }] }, "assets[0]: must be a system name"],
  [{ assets: ["h0.exmaple.com"] }, "h0.exmaple.com is not in the inventory"],
  ["h0.example.com", "must be an object"],
])("the input %j is refused in words", async (input, message) => {
  await expect(prepare(input)).rejects.toThrow(message);
});

test("a retried Prepare gives the same batches", async () => {
  const first = await prepare({});
  await addAssets(500);
  expect(await prepare({})).toEqual(first);
});

test("a run of thousands of failures fits the execution's cause and one Slack message", async () => {
  await addAssets(3000);
  await prepare({});
  const { failed, cause, output } = await report();
  expect([failed, output.failed, output.results.length + output.not_listed]).toEqual([true, 3000, 3000]);
  expect(cause.length).toBeLessThan(32_768);
  await report();
  await ended({ status: "ABORTED" });
  expect(slack.messages).toHaveLength(1);
});

test("a task that keeps failing to start is retried a few times, and then reported with its reason", async () => {
  const [{ id }] = (await prepare({})).batches;
  const Cause = JSON.stringify({ StopCode: "TaskFailedToStart", StoppedReason: "InsufficientFreeAddressesInSubnet" });
  const retries = [];
  for (let n = 0; n < 5; n++) {
    retries.push(
      (await notifier({ task_failed: { run: "one", batch: id, error: { Error: "States.TaskFailed", Cause } } }, wiring))
        .retry,
    );
  }
  expect(retries).toEqual([true, true, true, true, false]);
  expect((await report()).output.results[0].error).toMatchObject({
    message: "Its task never started: InsufficientFreeAddressesInSubnet",
    fix: expect.stringContaining("subnets"),
  });
});

test("a digest that could not be delivered is sent when the execution's failure arrives", async () => {
  await prepare({});
  slack.failNext({ status: 404, body: "no_service" });
  await expect(report()).rejects.toThrow("not delivered");
  await ended({ status: "FAILED", error: "CertwheelError", cause: "{}" });
  expect(JSON.stringify(slack.messages)).toContain("h0.example.com");
});

test("an execution that ends badly is reported even when the store is down", async () => {
  wiring.store.get = () => Promise.reject(new Error("down"));
  await ended({ status: "TIMED_OUT", error: null, cause: null });
  expect(JSON.stringify(slack.messages)).toContain("The execution timed out.");
});

test("a second task for one batch does not hide what the first did", async () => {
  await prepare({});
  const { saveOutcomes } = runsIn(wiring.store);
  await saveOutcomes("one", [{ system_name: "h0.example.com", status: "rotated", attempt: "a" }], 0);
  await saveOutcomes("one", [{ system_name: "h0.example.com", status: "skipped", reason: "not due" }], 0);
  expect(await report()).toMatchObject({ failed: false, output: { rotated: 1 } });
  expect(slack.messages).toEqual([]);
});
