import { spawnSync } from "node:child_process";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { Leases } from "../../lib/rotation/leases.js";
import { recordsIn } from "../../lib/rotation/records.js";
import { systemClock } from "../../lib/runtime/clock.js";
import { Deferral } from "../../lib/runtime/errors.js";
import { uninterrupted } from "../../lib/runtime/waiting.js";
import { createMemoryStore } from "../model/memory-store.js";

const LIFETIME = 100_000;
const KEY = [{ key: "device one" }];
const now = { signal: uninterrupted(), waitMs: 0 };
const patient = { signal: uninterrupted(), waitMs: 100 * LIFETIME };
let store;
let records;

const aProcess = (local = true) => new Leases({ records, clock: systemClock, lifetimeMs: LIFETIME, local });
const pause = (ms) => () => systemClock.sleep(ms);
const untilLost = (lost) => systemClock.sleep(100 * LIFETIME, lost).catch((error) => error.message);

beforeEach(() => {
  vi.useFakeTimers();
  store = createMemoryStore();
  records = recordsIn(store).leases;
});
afterEach(async () => {
  vi.useRealTimers();
  await store.close();
});

test("a lease is renewed for as long as its work runs, and is free afterwards", async () => {
  const work = aProcess().hold(KEY, now, pause(5 * LIFETIME));
  await vi.advanceTimersByTimeAsync(4 * LIFETIME);
  await expect(aProcess().hold(KEY, now, async () => {})).rejects.toThrow(Deferral);
  await vi.advanceTimersByTimeAsync(LIFETIME);
  await work;
  expect(await aProcess().hold(KEY, now, async () => "mine")).toBe("mine");
});

test("processes that want the same keys in opposite orders take turns", async () => {
  const keys = [{ key: "a" }, { key: "b" }];
  const log = [];
  const work = async () => {
    log.push("in");
    await systemClock.sleep(500);
    log.push("out");
  };
  const [one, two] = [aProcess(), aProcess()];
  const all = [one, two, one, two].map((leases, n) => leases.hold(n % 2 ? keys : keys.toReversed(), patient, work));
  await vi.advanceTimersByTimeAsync(LIFETIME);
  await Promise.all(all);
  expect(log.join(" ")).toBe("in out in out in out in out");
});

test("work of one process shares a lease up to its capacity", async () => {
  const leases = aProcess();
  let [running, most] = [0, 0];
  const work = async () => {
    most = Math.max(most, ++running);
    await systemClock.sleep(10);
    running--;
  };
  const all = Array.from({ length: 10 }, () => leases.hold([{ key: "target", shares: 10 }], patient, work));
  await vi.advanceTimersByTimeAsync(1000);
  await Promise.all(all);
  expect(most).toBe(4);
  expect(await records.get("target")).toBeUndefined();
});

test("a dead process's lease is taken at once on its own machine, and otherwise when it expires", async () => {
  const left = await aProcess().hold(KEY, now, () => records.get("device one"));
  const { pid } = spawnSync("true");
  await records.put("device one", { ...left, process: { ...left.process, pid } }, undefined);
  expect(await aProcess().hold(KEY, now, async () => "mine")).toBe("mine");

  await records.put("device one", { ...left, process: { machine: "elsewhere", pid } }, undefined);
  await expect(aProcess().hold(KEY, now, async () => {})).rejects.toThrow(`in use by ${left.holder}`);
  await vi.advanceTimersByTimeAsync(LIFETIME);
  expect(await aProcess().hold(KEY, now, async () => "mine")).toBe("mine");
});

test("work is told when another has taken its lease, and leaves that lease alone", async () => {
  const work = aProcess().hold(KEY, now, untilLost);
  await vi.advanceTimersByTimeAsync(1);
  await records.update("device one", (lease) => ({ ...lease, holder: "another" }));
  await vi.advanceTimersByTimeAsync(LIFETIME / 2);
  expect(await work).toContain("lost its lease");
  expect((await records.get("device one")).holder).toBe("another");
});

test("work is told before its lease expires when the store cannot renew it", async () => {
  const work = aProcess().hold(KEY, now, untilLost);
  await vi.advanceTimersByTimeAsync(1);
  store.put = () => Promise.reject(new Error("down"));
  await vi.advanceTimersByTimeAsync(LIFETIME - 2);
  expect(await work).toContain("lost its lease");
});
